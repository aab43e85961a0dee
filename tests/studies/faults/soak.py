"""Send simulated reads through seeded random faults, and compare the output with `replay`."""

import argparse
import asyncio
import logging
import random
import sys
import tempfile
import time
from pathlib import Path

from rig.apache_kafka import apache_kafka
from studies.faults.catalogue import HARMFUL, HARMLESS
from studies.faults.site import running_site

STEPS_FOR_A_FAULT = 60


async def soak(broker, folder, reads, faults, seed, say=lambda line: None):
    """Faults are dealt from shuffled decks, so that every kind comes up."""
    dice, deck = random.Random(seed), []
    per_step = -(-reads // (faults * STEPS_FOR_A_FAULT))
    async with running_site(broker, folder, reads_per_step=per_step, seed=seed) as site:
        for number in range(1, faults + 1):
            deck = deck or dice.sample([*HARMLESS, *HARMFUL], len(HARMLESS) + len(HARMFUL))
            fault, began = deck.pop(), time.monotonic()
            await fault(site, dice)
            await site.send(max(number * STEPS_FOR_A_FAULT - len(site.feed.reads), 0))
            await site.catch_up()
            say(f"{number:>3} {fault.__name__.replace('_', ' ')}: {time.monotonic() - began:.0f} s")
        counts, wrong = await site.verdict()
        assert "Traceback" not in site.log(), site.report()
        say(f"{sum(map(len, site.feed.reads)):,} reads and {faults} faults, with seed {seed}")
    return counts, wrong


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for flag, default in (("--reads", 10_000_000), ("--faults", 100), ("--seed", 0)):
        parser.add_argument(flag, type=int, default=default)
    logging.disable()  # Our own clients complain of every fault.
    options = vars(parser.parse_args())
    with apache_kafka() as broker, tempfile.TemporaryDirectory() as folder:
        run = soak(broker, Path(folder), **options, say=lambda line: print(line, flush=True))
        counts, wrong = asyncio.run(run)
    totals = ", ".join(f"{kind} {count:,}" for kind, count in counts.items())
    print(*wrong[:2], *wrong[2:][-2:], totals, sep="\n")
    sys.exit(bool(wrong))


if __name__ == "__main__":
    main()
