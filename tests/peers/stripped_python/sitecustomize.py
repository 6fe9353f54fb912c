"""With this folder on PYTHONPATH, Python on Linux lacks what it lacks on Windows, and so do its child processes.

It is still Linux: `sys.platform`, paths and native libraries are unchanged. Each process adds its command to the file
that STRIPPED_PYTHON_LOG names.
"""

import asyncio.unix_events
import errno
import multiprocessing.connection
import multiprocessing.popen_spawn_posix
import multiprocessing.resource_tracker
import os
import platform
import select
import selectors
import signal
import socket
import stat
import subprocess
import sys
import types
import warnings

ABSENT_MODULES = "fcntl resource termios tty pty pwd grp syslog"
ABSENT_FROM_OS = """fork forkpty register_at_fork mkfifo mknod killpg setsid setpgid getpgid getpgrp nice wait wait3
    wait4 WNOHANG getuid geteuid getgid chown fchmod O_NONBLOCK set_blocking get_blocking pipe2 pread pwrite readv
    writev sendfile posix_fadvise posix_fallocate fdatasync lockf statvfs sysconf getloadavg sched_getaffinity
    sched_setaffinity"""
ABSENT_FROM_SIGNAL = """alarm pause setitimer getitimer pthread_kill pthread_sigmask sigwait sigwaitinfo sigtimedwait
    sigpending siginterrupt"""
WINDOWS_SIGNALS = {"SIGABRT", "SIGFPE", "SIGILL", "SIGINT", "SIGSEGV", "SIGTERM", "SIG_DFL", "SIG_IGN"}
READ_SYSCALL = {"x86_64": "0", "aarch64": "63"}[platform.machine()]


def spare_the_standard_library():
    """Its modules for processes and event loops have Windows versions, so their POSIX ones keep what they need."""
    unix, pair = socket.AF_UNIX, socket.socketpair
    socket.socketpair = lambda: pair(unix)
    copies = {id(module): types.SimpleNamespace(**vars(module)) for module in (os, signal, select, socket)}
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] in ("asyncio", "multiprocessing", "selectors", "subprocess"):
            vars(module).update({key: copies[id(value)] for key, value in vars(module).items() if id(value) in copies})


def remove_what_windows_lacks():
    sys.modules.update(dict.fromkeys(ABSENT_MODULES.split()))
    posix_signals = [name for name in vars(signal) if name.startswith("SIG") and name not in WINDOWS_SIGNALS]
    for module, names in [
        (os, ABSENT_FROM_OS.split()),
        (signal, ABSENT_FROM_SIGNAL.split() + posix_signals),
        (select, ["poll", "epoll"]),
        (socket, ["AF_UNIX", "SO_REUSEPORT"]),
    ]:
        for name in names:
            delattr(module, name)
    for method in ("fork", "forkserver"):
        del multiprocessing.context._concrete_contexts[method]
    multiprocessing.context._default_context._default_context = multiprocessing.get_context("spawn")
    del asyncio.unix_events._UnixSelectorEventLoop.add_signal_handler


def change_what_windows_does_otherwise():
    kill, sigkill, wait, start, plain_stat = os.kill, signal.SIGKILL, select.select, subprocess.Popen.__init__, os.stat

    def only_sockets(*lists_and_timeout):
        for file in (file for files in lists_and_timeout[:3] for file in files):
            if not stat.S_ISSOCK(os.fstat(file if isinstance(file, int) else file.fileno()).st_mode):
                raise OSError(errno.ENOTSOCK, "select was given something that is not a socket")
        return wait(*lists_and_timeout)

    def start_in_our_session(self, *arguments, start_new_session=False, **options):
        assert not options.keys() & {"preexec_fn", "pass_fds", "process_group"}
        start(self, *arguments, **options)

    def stat_without_a_pipes_number(file, **options):
        status = plain_stat(file, **options)
        return os.stat_result((status.st_mode, 0, 0, *status[3:])) if stat.S_ISFIFO(status.st_mode) else status

    os.kill = lambda process, number: kill(process, sigkill)
    select.select, subprocess.Popen.__init__, os.stat = only_sockets, start_in_our_session, stat_without_a_pipes_number


def refuse_what_windows_refuses(event, arguments):
    if event in ("os.rename", "os.remove"):
        opened = {_target_of(descriptor) for descriptor in os.listdir("/proc/self/fd")}
        for path in arguments[: 2 if event == "os.rename" else 1]:
            if os.path.abspath(os.fsdecode(path)) in opened:
                raise PermissionError(errno.EACCES, "the file is open", os.fspath(path))
    elif event == "import" and arguments[0].startswith(("scipy", "numpy")) and _standard_input_is_being_read():
        os.write(2, f"Windows would hang: {arguments[0]} loads while standard input is being read\n".encode())
        os._exit(70)


def _standard_input_is_being_read():
    for thread in os.listdir("/proc/self/task"):
        try:
            with open(f"/proc/self/task/{thread}/syscall", encoding="ascii") as file:
                call, *words = file.read().split()
        except (FileNotFoundError, ProcessLookupError):  # the thread has ended
            continue
        if call == READ_SYSCALL and _target_of(int(words[0], 16)) == _target_of(0):
            return True
    return False


def _target_of(descriptor):
    try:
        return os.readlink(f"/proc/self/fd/{descriptor}")
    except OSError:
        return None


with open(os.environ["STRIPPED_PYTHON_LOG"], "a", encoding="utf-8") as log:
    print(*sys.orig_argv, file=log)
selectors.DefaultSelector = selectors.SelectSelector
spare_the_standard_library()
change_what_windows_does_otherwise()
remove_what_windows_lacks()
sys.addaudithook(refuse_what_windows_refuses)
# With PYTHONWARNDEFAULTENCODING=1, a file that shofa opens as text without an encoding is an error.
warnings.filterwarnings("error", category=EncodingWarning, module=r"shofa\.|__main__")
warnings.filterwarnings("ignore", category=EncodingWarning, append=True)
