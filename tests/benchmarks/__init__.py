"""Speed and memory, as ratios against baselines in one run: python -m tests.benchmarks"""
