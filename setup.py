"""Build in a new folder each time. The project itself is described in setup.cfg.

setuptools never empties `build/`, and would put modules that have since been deleted in the wheel.
"""

from tempfile import TemporaryDirectory

from setuptools import setup

with TemporaryDirectory() as folder:
    setup(options={"build": {"build_base": folder}})
