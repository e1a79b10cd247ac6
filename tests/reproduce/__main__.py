"""Reruns the papers' simulations, and prints our figures beside theirs as a Markdown table."""

import argparse

from tests.reproduce import garch, losses, noise, ranking

SIZES = {noise: 40_000, garch: 2000, losses: 1_000_000, ranking: 2000}


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.reproduce", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    seed = parser.parse_args().seed
    print("| source | figure | paper | ours | standard error | agrees |")
    print("|---|---|--:|--:|--:|---|")
    for study, size in SIZES.items():
        for figure in study.figures(size, seed):
            places = len(figure.published.partition(".")[2]) + 1
            ours, error = f"{figure.ours:.{places}f}", f"{figure.error:.2g}"
            cells = [*figure[:3], ours, error, "yes" if figure.agrees else "no"]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
