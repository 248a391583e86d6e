from time import perf_counter


def seconds(work):
    start = perf_counter()
    work()
    return perf_counter() - start


def compare(label, ours, baseline, goal, repeats=5):
    """Time both in turn, and print how many times faster the best run of ours is."""
    mine, theirs = map(
        min, zip(*[(seconds(ours), seconds(baseline)) for _ in range(repeats)], strict=True)
    )
    verdict = (
        "" if goal is None else f"goal {goal:.3g}: {'met' if theirs / mine >= goal else 'MISSED'}"
    )
    print(
        f"{label:58}{1e3 * mine:9.1f} ms {1e3 * theirs:9.1f} ms {theirs / mine:8.2f}x  {verdict}",
        flush=True,
    )
