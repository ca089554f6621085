import sys
from pathlib import Path

if __name__ == "__main__":
    # `python -m` searches the working folder first, where a statistics.py would hide Python's.
    if not sys.flags.safe_path and Path(sys.path[0]) == Path.cwd():
        del sys.path[0]
    from tdn_ray.cli.main import main

    main()
