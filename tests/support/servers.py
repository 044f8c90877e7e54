"""Real Postgres and Mosquitto on loopback: from images if they can be had, else from binaries."""

import functools
import os
import pwd
import shutil
import signal
import socket
import subprocess
import tempfile
import time
import uuid
from contextlib import closing, contextmanager
from pathlib import Path

import psycopg
import pytest

HOST = "127.0.0.1"
MOSQUITTO_CONF = Path(__file__).parents[2] / "deploy" / "mosquitto.conf"


def free_port():
    with socket.socket() as listener:
        listener.bind((HOST, 0))
        return listener.getsockname()[1]


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def wait_until(condition, what="the condition", timeout_s=60):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout_s} s for {what}")
        time.sleep(0.05)
    return value


def unavailable(reason):
    """Skip visibly. Under CI a missing server is a fault of the set-up."""
    if os.environ.get("CI", "").lower() not in ("", "0", "false"):
        pytest.fail(f"{reason}, and CI may not skip", pytrace=False)
    pytest.skip(reason)


def find_binary(name):
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
    folders = [os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin", *map(str, debian)]
    found = shutil.which(name, path=os.pathsep.join(folders))
    return found or unavailable(f"{name} is not on PATH")


@functools.cache
def can_run_image(image):
    """Whether Docker runs here and has, or can pull, `image` and testcontainers' reaper."""
    sockets = (Path("/var/run/docker.sock"), Path.home() / ".docker/run/docker.sock")
    if not (os.environ.get("DOCKER_HOST") or any(path.exists() for path in sockets)):
        return False
    import docker
    from testcontainers.core.config import testcontainers_config as config

    try:
        with closing(docker.from_env()) as engine:
            for name in [image] if config.ryuk_disabled else [config.ryuk_image, image]:
                if not engine.images.list(name):
                    engine.images.pull(name)
    except (docker.errors.DockerException, OSError):
        return False
    return True


class _Process:
    def __init__(self, command, folder, stop_signal):
        self._command, self._folder, self._stop_signal = command, folder, stop_signal
        self._process = None
        self._identity = {}
        # Postgres refuses to run as root.
        if os.geteuid() == 0:
            nobody = pwd.getpwnam("nobody")
            self._identity = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
            os.chown(folder, nobody.pw_uid, nobody.pw_gid)

    def spawn(self, command):
        with (self._folder / "log").open("ab") as log:
            return subprocess.Popen(
                command, cwd=self._folder, stdout=log, stderr=log, **self._identity
            )

    def start(self):
        self._process = self.spawn(self._command)

    def alive(self):
        return self._process is not None and self._process.poll() is None

    def log(self):
        return (self._folder / "log").read_text(errors="replace")

    def stop(self):
        if self.alive():
            self._process.send_signal(self._stop_signal)
            self._process.wait(60)

    remove = stop


class _Container:
    def __init__(self, image, command, port, folder, **environment):
        from testcontainers.core.container import DockerContainer

        self._created = False
        self._container = DockerContainer(image, command=command, env=environment)
        self._container.with_volume_mapping(folder, str(folder))
        # `with_bind_ports` takes no address, and would open a server with no password to all.
        self._container.ports[port] = (HOST, port)

    def start(self):
        (self._container.get_wrapped_container() if self._created else self._container).start()
        self._created = True

    def alive(self):
        self._container.reload()
        return self._container.status != "exited"

    def log(self):
        return b"".join(self._container.get_logs()).decode(errors="replace")

    def stop(self):
        self._container.get_wrapped_container().stop(timeout=60)

    def remove(self):
        self._container.stop()


class _Server:
    """Runs inside `with`. Its port and data outlive `stop()` and `start()`."""

    host = HOST
    image = None

    def __init__(self):
        self.port = free_port()
        self.folder = Path(tempfile.mkdtemp(prefix="chirptune-test-"))
        self.folder.chmod(0o755)
        self._runner = None

    def __enter__(self):
        try:
            in_docker = self.image and can_run_image(self.image)
            self._runner = self._in_container() if in_docker else self._from_binaries()
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        if self._runner is not None:
            self._runner.remove()
        shutil.rmtree(self.folder, ignore_errors=True)

    def start(self):
        self._runner.start()
        wait_until(lambda: self._answers() or not self._runner.alive(), "the server to start")
        assert self._runner.alive(), self._runner.log()

    def stop(self):
        self._runner.stop()

    @contextmanager
    def stopped(self):
        self.stop()
        try:
            yield
        finally:
            self.start()

    def _answers(self):
        return listens(self.port)


class Postgres(_Server):
    """The superuser is `postgres`, with no password. Only a `durable` one waits for the disk."""

    image = "postgres:15-alpine"

    def __init__(self, durable=False):
        super().__init__()
        self._options = ["-p", str(self.port), "-c", f"fsync={'on' if durable else 'off'}"]

    def url(self, database="postgres"):
        return f"postgresql://postgres@{HOST}:{self.port}/{database}"

    def execute(self, statement, database="postgres"):
        with psycopg.connect(self.url(database), autocommit=True, connect_timeout=10) as connection:
            connection.execute(statement)

    def create_database(self):
        """The URL of a new, empty database."""
        name = f"test_{uuid.uuid4().hex}"
        self.execute(f"CREATE DATABASE {name}")
        return self.url(name)

    def _in_container(self):
        trust = {"POSTGRES_HOST_AUTH_METHOD": "trust"}
        return _Container(self.image, self._options, self.port, self.folder, **trust)

    def _from_binaries(self):
        initdb = Path(find_binary("initdb")).resolve()
        command = [initdb.with_name("postgres"), "-D", "data", "-h", HOST, "-k", "", *self._options]
        runner = _Process(command, self.folder, signal.SIGINT)
        options = ["--username=postgres", "--auth=trust", "--encoding=UTF8", "--locale=C"]
        setup = runner.spawn([initdb, *options, "--no-sync", "data"])
        assert setup.wait(120) == 0, runner.log()
        return runner

    def _answers(self):
        try:
            self.execute("SELECT 1")
        except psycopg.OperationalError:
            return False
        return True


class PgBouncer(_Server):
    """In transaction mode before `postgres`, giving each transaction the next server connection."""

    def __init__(self, postgres):
        super().__init__()
        self._postgres = postgres

    def create_database(self):
        return self._postgres.create_database().replace(
            f":{self._postgres.port}/", f":{self.port}/"
        )

    def _from_binaries(self):
        (self.folder / "pgbouncer.ini").write_text(
            f"[databases]\n* = host={HOST} port={self._postgres.port} user=postgres\n"
            f"[pgbouncer]\nlisten_addr = {HOST}\nlisten_port = {self.port}\nunix_socket_dir =\n"
            "auth_type = any\npool_mode = transaction\nserver_round_robin = 1\nmin_pool_size = 3\n"
        )
        return _Process([find_binary("pgbouncer"), "pgbouncer.ini"], self.folder, signal.SIGKILL)


class Nginx(_Server):
    """One `server` block, with `listen_options` such as "ssl http2". Its files go in `folder`."""

    def __init__(self, listen_options, directives):
        super().__init__()
        self._server = f"listen {HOST}:{self.port} {listen_options}; {directives}"

    def _from_binaries(self):
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        paths = "".join(f"{kind}_temp_path {kind};" for kind in kinds)
        (self.folder / "nginx.conf").write_text(
            "daemon off; master_process off; pid nginx.pid; events {}"
            f"http {{ access_log off; {paths} server {{ {self._server} }} }}"
        )
        command = [find_binary("nginx"), "-p", self.folder, "-c", "nginx.conf", "-e", "stderr"]
        return _Process(command, self.folder, signal.SIGTERM)


class Mosquitto(_Server):
    """Runs on deploy/mosquitto.conf. Keywords change its options; files for them go in `folder`."""

    image = "eclipse-mosquitto:2.0"

    def __init__(self, **options):
        super().__init__()
        self.options = options

    @property
    def url(self):
        return f"mqtt://{HOST}:{self.port}"

    def _configure(self, **own):
        lines = (line for line in MOSQUITTO_CONF.read_text().splitlines() if line[:1].isalpha())
        options = dict(line.split(maxsplit=1) for line in lines) | own | self.options
        path = self.folder / "mosquitto.conf"
        path.write_text("".join(f"{name} {value}\n" for name, value in options.items()))
        path.chmod(0o644)
        return ["-c", str(path)]

    def _in_container(self):
        command = ["mosquitto", *self._configure(listener=self.port)]
        return _Container(self.image, command, self.port, self.folder)

    def _from_binaries(self):
        own = {"listener": f"{self.port} {HOST}", "persistence_location": f"{self.folder}/"}
        command = [find_binary("mosquitto"), *self._configure(**own)]
        return _Process(command, self.folder, signal.SIGTERM)

    def _answers(self):
        # Docker accepts connections on a published port before the broker does.
        return listens(self.port) and " running" in self._runner.log()
