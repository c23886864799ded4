"""The numerical tables of the source documents, beside gpusim's values.

Run as `python -m benchmarks.tables`, or name some authors: `python -m benchmarks.tables dong pei`.
"""
