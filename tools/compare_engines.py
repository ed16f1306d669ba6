"""Compare the two engines on random diagrams: ``python tools/compare_engines.py FIRST_SEED COUNT``."""

import argparse
import collections
import re
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.engines.random_diagrams import verdict


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("count", type=int, help="the number of diagrams")
    parser.add_argument("--reasons", action="store_true", help="also count why diagrams were declined or refused")
    args = parser.parse_args()
    verdicts, reasons = collections.Counter(), collections.Counter()
    for seed in range(args.first, args.first + args.count):
        try:
            found, why = verdict(seed)
        except Exception as error:
            found, why = "BROKEN", ""
            print(f"seed {seed}: {type(error).__name__}: {' '.join(str(error).split())[:300]}", flush=True)
        verdicts[found] += 1
        if why:
            reasons[
                found,
                re.sub(r"(?<=[a-z])\d+(?=[\':])|the batch engine.*because |\w+/|: use the engine.*", "", why)[:130],
            ] += 1
    for (found, why), count in sorted(reasons.items()) if args.reasons else ():
        print(f"{count:5} {found}: {why}")
    print(f"{args.count} diagrams:", ", ".join(f"{count} {found}" for found, count in verdicts.most_common()))
    return bool(verdicts["BROKEN"])


if __name__ == "__main__":
    sys.exit(main())
