"""`python -m cubimax` is the command, also where the environment's bin/ isn't on the path."""

import importlib.metadata
import os
import signal
import sys

for file in importlib.metadata.files("cubimax") or []:
    if file.parts[-2:] == ("bin", "cubimax"):
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)
        os.execv(str(file.locate()), ["cubimax", *sys.argv[1:]])
sys.exit("cubimax: the command is missing from this installation. Install the package again.")
