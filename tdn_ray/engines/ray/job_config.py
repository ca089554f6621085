"""Where actors look for modules."""

from ray.job_config import JobConfig


class IsolatedJob(JobConfig):  # type: ignore[misc]
    """A job whose actors import nothing from the driver's working folder or its script's folder.

    Ray puts both first on their path, unless the job says that it has a working folder of its own.
    """

    def _runtime_env_has_working_dir(self) -> bool:
        return True
