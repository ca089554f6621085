"""What a program pays for when it imports tdn-ray."""

import subprocess
import sys


def test_importing_a_tracker_does_not_import_pandas():
    """Arrow imports pandas when its first array is made, so no module may make one as it loads."""
    program = "import sys; from tdn_ray import Tracker; print('pandas' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"
