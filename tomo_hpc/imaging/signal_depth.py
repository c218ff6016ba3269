def deepest_signal(gathers, model, period):
    return 1e9
