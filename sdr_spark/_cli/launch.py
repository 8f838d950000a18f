"""Find or start the Spark session, leaving alone whatever the user or the platform has set."""

import glob
import io
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, suppress
from importlib import import_module
from pathlib import Path
from threading import Thread
from typing import Any

from pyspark.sql import SparkSession

from sdr_spark._engines.spark.session import is_local
from sdr_spark.errors import InputError

_CONNECT_SETTINGS = ("SPARK_REMOTE", "SPARK_CONNECT_MODE_ENABLED")
_INSTALL_JAVA = (
    "install Java 17 or 21 (apt install openjdk-17-jre-headless, or brew install openjdk@17) "
    "or point JAVA_HOME at it."
)
_GIB = 1 << 30

# On a short run the JVM's optimising compiler takes more of the cores than it gives back.
_SHORT_RUN_BYTES = 1 << 25
_SHORT_RUN = {
    # The first option would also shrink the code cache.
    "spark.driver.defaultJavaOptions": "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=256m",
    "spark.sql.adaptive.enabled": "false",
    "spark.sql.shuffle.partitions": "4",
}


@contextmanager
def spark_session(verbose: bool, source: str, modules: Sequence[str]) -> Iterator[SparkSession]:
    """A Spark that is started here is tuned to `source`, and `modules` load in the meantime."""
    running = SparkSession.getActiveSession() or getattr(SparkSession, "_instantiatedSession", None)
    if running is not None:
        yield running
    elif any(name in os.environ for name in _CONNECT_SETTINGS) or _context_is_running():
        # The platform owns these, and other work may share them.
        yield SparkSession.builder.getOrCreate()
    else:
        submitted = "PYSPARK_GATEWAY_PORT" in os.environ
        spark = _join_submit(verbose) if submitted else _start(verbose, source, modules)
        try:
            yield spark
        finally:
            spark.stop()


def _context_is_running() -> bool:
    from pyspark import SparkContext

    return SparkContext._active_spark_context is not None


def _join_submit(verbose: bool) -> SparkSession:
    from pyspark import SparkConf, SparkContext

    SparkContext._ensure_initialized()  # so that SparkConf holds what spark-submit was given
    given = SparkConf()
    chose_logging = (
        given.contains("spark.log.level")
        or "log4j" in given.get("spark.driver.extraJavaOptions", "")
        or _configuration_file("log4j2.properties", os.environ.get("SPARK_HOME")) is not None
    )
    if is_local(given.get("spark.master", "")) and not (verbose or chose_logging):
        _silence(SparkContext._jvm, given._jconf)
    return SparkSession.builder.getOrCreate()


def _silence(jvm: Any, conf: Any) -> None:
    """Turn the log off before the context starts, which is too soon for `setLogLevel`."""
    from py4j.protocol import Py4JError

    with suppress(Py4JError):  # not public, so another Spark may only stay noisy
        conf.initializeLogIfNecessary(False, True)  # or its first use would reset the level
        log4j = jvm.org.apache.logging.log4j
        log4j.core.config.Configurator.setRootLevel(log4j.Level.FATAL)


def _start(verbose: bool, source: str, modules: Sequence[str]) -> SparkSession:
    from pyspark import SparkConf, SparkContext
    from pyspark.java_gateway import launch_gateway

    home = os.environ.get("JAVA_HOME")
    if not shutil.which("java", path=os.path.join(home, "bin") if home else None):
        where = f" in JAVA_HOME ({home})" if home else ""
        raise InputError(f"Spark needs Java, and there is none{where}: {_INSTALL_JAVA}")

    given = _given_settings()
    if re.search(r"^(spark\.(master|remote)|--master|--remote)$", "\n".join(given), re.MULTILINE):
        return SparkSession.builder.getOrCreate()

    os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    if os.environ.get("LC_ALL") in ("C", "POSIX"):
        os.environ["LC_ALL"] = "C.UTF-8"  # or Java cannot open a file whose name has an accent
    settings = {
        "spark.master": "local[*]",
        "spark.app.name": "sdr-spark",
        "spark.driver.memory": os.environ.get("SPARK_DRIVER_MEMORY") or _driver_memory(),
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        # A file may have both a `t` and a `T`. The command matches names by itself.
        "spark.sql.caseSensitive": "true",
        # Or each expression costs several calls to the JVM, to note its line in this package.
        "spark.python.sql.dataFrameDebugging.enabled": "false",
        # The JVM only interprets a longer method, and Spark generates one from about 45 columns.
        "spark.sql.codegen.hugeMethodLimit": "8000",
        **(_SHORT_RUN if _is_small(source) else _long_run(given)),
    }
    conf = SparkConf().setAll([item for item in settings.items() if item[0] not in given])
    # The JVM prints before any log level can be set, so all that it prints is set aside.
    with tempfile.TemporaryFile("w+", errors="replace") as log, _importing(modules):
        try:
            gateway = launch_gateway(conf, None if verbose else {"stderr": log})
        except RuntimeError as error:
            log.seek(0)
            said = " ".join(log.read().split())[:300] or "no reason given"
            raise InputError(
                f"Spark did not start ({said}). If Java is at fault, {_INSTALL_JAVA}"
            ) from error
    return SparkSession(SparkContext(gateway=gateway))


def _long_run(given: set[str]) -> dict[str, str]:
    """A batch job gains from the collector that works least. Java refuses to be given two."""
    variables = ("JAVA_TOOL_OPTIONS", "JDK_JAVA_OPTIONS", "_JAVA_OPTIONS", "SPARK_SUBMIT_OPTS")
    may_choose = (
        any(re.search("java-?options", name.lower()) for name in given)
        or any(re.search("GC|@|File", os.environ.get(name, "")) for name in variables)
        or any(_configuration_file(name, _spark_home()) for name in ("spark-env.sh", "java-opts"))
    )
    return {} if may_choose else {"spark.driver.defaultJavaOptions": "-XX:+UseParallelGC"}


def _is_small(source: str) -> bool:
    """Whether the input is known to be a few small files on this disk."""
    path = os.path.expanduser(source)
    roots = [Path(path)] if os.path.exists(path) else list(map(Path, glob.glob(path)))
    total = 0
    with suppress(OSError):  # reading will report it
        for root in roots:
            for file in root.rglob("*") if root.is_dir() else [root]:
                is_plain = file.suffix.lower() in (".csv", ".tsv", ".txt", ".json", ".jsonl")
                total += file.stat().st_size * (1 if is_plain else 4)  # others are compressed
                if total > _SHORT_RUN_BYTES:
                    return False
    return total > 0


@contextmanager
def _importing(modules: Sequence[str]) -> Iterator[None]:
    """Import during the block, which must import nothing itself: two threads could collide."""

    def load() -> None:
        for module in modules:
            with suppress(Exception):  # whoever needs the module meets the error again
                import_module(module)

    loader = Thread(target=load, daemon=True)
    loader.start()
    try:
        yield
    finally:
        loader.join()


def _given_settings() -> set[str]:
    """The names of the settings in spark-defaults.conf and PYSPARK_SUBMIT_ARGS."""
    given = set(re.split(r"[\s=\"']+", os.environ.get("PYSPARK_SUBMIT_ARGS", "")))
    if os.environ.get("MASTER"):
        given.add("spark.master")
    if defaults := _configuration_file("spark-defaults.conf", _spark_home()):
        given.update(re.findall(r"^\s*([\w.]+)", defaults.read_text("latin-1"), re.MULTILINE))
    return given


def _configuration_file(name: str, home: str | None) -> Path | None:
    """A driver in YARN's cluster mode has neither a home nor a folder of settings."""
    folder = os.environ.get("SPARK_CONF_DIR") or (home and os.path.join(home, "conf"))
    return Path(folder, name) if folder and Path(folder, name).is_file() else None


def _spark_home() -> str:
    from pyspark.find_spark_home import _find_spark_home

    try:
        with redirect_stderr(io.StringIO()):
            return _find_spark_home()
    except SystemExit:
        raise InputError(
            "This PySpark has no Spark to start. Set SPARK_HOME, run `pip install pyspark`, or "
            "use spark-submit."
        ) from None


def _driver_memory() -> str:
    """A quarter of the machine, from 1 to 8 GiB: Python workers and the driver need the rest."""
    try:
        total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return "2g"
    return f"{min(max(total // 4 // _GIB, 1), 8)}g"
