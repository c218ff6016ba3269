"""Private hosts for the tests, each in namespaces of its own: no port is open to anything else."""

import os
import shutil
import subprocess
import time
from contextlib import contextmanager

from tests.support import ENVIRONMENT, unavailable


def require(*programs):
    """Skip, saying why, unless these tests are required."""
    missing = [name for name in ("unshare", "nsenter", *programs) if not shutil.which(name)]
    if missing:
        reason = f"needs {', '.join(missing)}; run `scripts/install.sh testing`"
    elif os.geteuid() or subprocess.run(["unshare", "--net", "--mount", "true"]).returncode:
        reason = "needs root, to make namespaces"
    elif "Open MPI" not in subprocess.getoutput(f"PATH='{ENVIRONMENT['PATH']}' mpirun --version"):
        reason = "is set up for Open MPI"
    else:
        return
    unavailable(reason)


def wait_until(condition, what, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"timed out waiting until {what()}"
        time.sleep(0.05)
    return found


class Host:
    def __init__(self, pid, environment):
        self.pid, self.environment = pid, environment
        self.enter = ["nsenter", f"--target={pid}", "--net", "--mount", "--uts", "--pid", "--wd=."]

    def run(self, *command, check=True, **variables):
        result = subprocess.run(
            [*self.enter, *map(str, command)],
            env=self.environment | variables,
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert not (check and result.returncode), result.stdout + result.stderr
        return result.stdout.strip()

    def start(self, script):
        """It ends with the host."""
        self.run("sh", "-c", f"({script}) </dev/null >/dev/null 2>&1 &")


@contextmanager
def host(name, folder, **variables):
    """A host that knows `north` and `south` by name. All its processes end with it."""
    (folder / "hosts").write_text("127.0.0.1 localhost\n10.213.0.1 north\n10.213.0.2 south\n")
    setup = f"hostname {name} && mount --bind {folder}/hosts /etc/hosts && ip link set lo up"
    spaces = ["--net", "--mount", "--uts", "--pid", "--mount-proc", "--kill-child"]
    command = ["unshare", *spaces, "sh", "-c", f"{setup} && echo up && while :; do sleep 1; done"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as holder:
        try:
            assert holder.stdout.readline() == b"up\n"
            first = subprocess.getoutput(f"cat /proc/{holder.pid}/task/{holder.pid}/children")
            yield Host(int(first), ENVIRONMENT | variables)
        finally:
            holder.kill()
