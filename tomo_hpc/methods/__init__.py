"""One folder for each paper, or for those that share their events.

``stack`` and the three references of ``rmo`` make rows for the Gauss-Newton driver, and ``wells`` adds
rows to theirs. ``semblance`` and ``local`` scan gathers instead, each in a loop of its own.
"""
