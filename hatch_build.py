"""With OBUD_COMPILE=1, the wheel also holds the core as compiled by mypyc."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

COMPILED = (
    "obud/api/events.py",
    "obud/base/clock.py",
    "obud/base/token_bucket.py",
    "obud/base/units.py",
    "obud/daemon/dispatch.py",
    "obud/daemon/intake.py",
    "obud/daemon/monitoring/skew.py",
    "obud/daemon/pump.py",
    "obud/daemon/radio/lanes.py",
    "obud/daemon/radio/transceiver.py",
    "obud/daemon/right_of_way.py",
    "obud/daemon/verifier.py",
    "obud/lab/attacks/alerts.py",
    "obud/lab/attacks/base.py",
    "obud/lab/attacks/eavesdropper.py",
    "obud/lab/attacks/insiders.py",
    "obud/lab/attacks/motion.py",
    "obud/lab/attacks/outsiders.py",
    "obud/lab/attacks/plugged.py",
    "obud/lab/gps.py",
    "obud/lab/links.py",
    "obud/lab/sim/agenda.py",
    "obud/lab/sim/channel.py",
    "obud/lab/sim/crowd.py",
    "obud/lab/sim/frame.py",
    "obud/lab/sim/ns3.py",
    "obud/lab/sim/scoring/*.py",
    "obud/lab/sim/shared_beacon.py",
    "obud/lab/sim/vehicle.py",
    "obud/lab/sim/world.py",
    "obud/linux/batches.py",
    "obud/protocol/**/*.py",
)
PLAIN = (
    "__init__.py",
    "bounds.py",
    "claims.py",
    "native.py",
    "reasons.py",
    "certificate.py",
    "rules.py",
)
"""What users subclass, or is not worth compiling."""
_SETUP = """
import sys, mypyc.build, setuptools
flags = ["--config-file=", "--ignore-missing-imports", "--follow-imports=silent"]
modules = mypyc.build.mypycify([*flags, *sys.argv[1:]], debug_level="0", group_name="obud._core")
for module in modules:  # So that our functions call each other directly.
    module.extra_compile_args += ["-fno-semantic-interposition", "-fno-plt"]
setuptools.setup(packages=[], ext_modules=modules, script_args=["-q", "build_ext", "-b", "out"])
"""


def _wanted() -> bool:
    return os.environ.get("OBUD_COMPILE", "").lower() not in ("", "0", "false", "no", "off")


class Compile(BuildHookInterface):
    _scratch: Path | None = None

    def dependencies(self) -> list[str]:
        return ["mypy>=2.5", "setuptools>=84"] if _wanted() else []

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if not _wanted():
            return
        if version == "editable":
            sys.exit("OBUD_COMPILE=1 does not go with --editable: your edits would have no effect")
        scratch = self._scratch = Path(tempfile.mkdtemp(prefix="obud-build-"))
        shutil.copytree(Path(self.root, "obud"), scratch / "obud")
        files = sorted(file for pattern in COMPILED for file in scratch.glob(pattern))
        names = [str(file.relative_to(scratch)) for file in files if file.name not in PLAIN]
        if subprocess.run([sys.executable, "-c", _SETUP, *names], cwd=scratch).returncode:
            sys.exit(
                "compiling failed; it takes a C compiler and Python's headers (gcc, python3-dev)"
            )
        for built in (scratch / "out").rglob("*.so"):
            build_data["force_include"][str(built)] = str(built.relative_to(scratch / "out"))
        build_data.update(infer_tag=True, pure_python=False)

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        if self._scratch:
            shutil.rmtree(self._scratch)
