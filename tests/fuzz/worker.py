"""One process of Atheris on one target: `python -m tests.fuzz.worker TARGET FOLDER SEED SECONDS`."""

import json
import os
import sys
import traceback
from pathlib import Path
from random import Random

import atheris

LONGEST_INPUT = 16_384
_LONGEST_WORD = 64  # that libFuzzer takes. Longer ones come in through `vary`
_LIMITS = ["-timeout=60", "-rss_limit_mb=4096", f"-max_len={LONGEST_INPUT}", "-len_control=0"]


def processor_time():
    return sum(os.times()[:4])  # with that of children, since one reads Parquet


def fuzz(name, folder, seed, seconds):
    from tests.fuzz.targets import TARGETS, kind_of  # only now, so that the parsers are instrumented

    target = TARGETS[name]
    words = [word.encode() for word in target.words]
    for number, content in enumerate(target.seeds()):
        (folder / "corpus" / f"seed-{number}").write_bytes(content)
    escaped = ("".join(f"\\x{byte:02x}" for byte in word) for word in words if 0 < len(word) <= _LONGEST_WORD)
    (folder / "dictionary").write_text("".join(f'"{word}"\n' for word in escaped))
    tally = {"executions": 0, "seconds": 0}
    start = processor_time()

    def keep(crash, data):
        path = folder / "found" / kind_of(crash)
        if not path.exists() or len(data) < path.stat().st_size:
            path.write_bytes(data)
            Path(f"{path}.txt").write_text("".join(traceback.format_exception(crash)), errors="replace")

    def execute(data):
        if crash := target.crash_on(data):
            keep(crash, data)
        tally["executions"] += 1
        spent = processor_time() - start
        if spent >= min(tally["seconds"] + 1, seconds):  # written as it goes, since the process may be killed
            tally["seconds"] = spent
            (folder / "tally").write_text(json.dumps(tally))
        if spent >= seconds:
            os._exit(0)  # libFuzzer's own limit is by the clock, and it takes SystemExit for a crash

    def mutate(data, longest, seed):
        random = Random(seed)

        def vary(value):
            word = random.choice(words)
            return random.choice(
                [word, word, word, value + word, atheris.Mutate(value or word or b"0", len(value) + 64)]
            )

        if random.random() < 0.25:
            return atheris.Mutate(data, longest)
        for _ in range(random.choice([1, 1, 2, 3])):
            data = target.mutate(data, random, vary)
        return data[:longest]

    options = [f"-seed={seed}", f"-dict={folder}/dictionary", f"-artifact_prefix={folder}/found/", *_LIMITS]
    atheris.Setup([name, str(folder / "corpus"), "-report_slow_units=60", *options], execute, custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    with atheris.instrument_imports(include=["margin_admin", "members", "parameters", "charges"]):
        fuzz(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3]), float(sys.argv[4]))
