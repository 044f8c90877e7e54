"""Peak memory of reading a log, as its lines grow and as its devices do."""

import json
import random
import subprocess
import sys

from tests.support.samples import v4_up

# Each in a process of its own, because a peak never falls. Linux only: `ru_maxrss` would start
# at the parent's size.
READER = """
import pathlib, re, time
from chirptune.chirpstack.logs import read_log
def peak_kib():
    return int(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
before = peak_kib()
started = time.process_time()
log = read_log("-")
grown = peak_kib() - before
rate = log.records / (time.process_time() - started)
print(f"{grown / 1024:.1f} MB more, {rate:,.0f} lines a second of CPU")
"""


def main():
    draw = random.Random(1)
    for devices, uplinks in ((50, 600), (50, 6_000), (500, 600)):
        print(f"{devices:,} devices, {devices * uplinks:,} lines: ", end="", flush=True)
        with subprocess.Popen([sys.executable, "-c", READER], stdin=subprocess.PIPE) as reader:
            for f_cnt in range(uplinks):
                for device in range(devices):
                    event = v4_up(device, f_cnt, snr=round(draw.gauss(0, 2), 1))
                    reader.stdin.write(json.dumps(event).encode() + b"\n")
        assert reader.returncode == 0


if __name__ == "__main__":
    main()
