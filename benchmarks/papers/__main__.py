import sys
from importlib import import_module

from benchmarks.common import data_folder

for paper in sys.argv[2:] or ("lou", "jung", "li", "peyre"):
    import_module(f"benchmarks.papers.{paper}").main(data_folder())
