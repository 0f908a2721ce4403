"""The commands of batch queues, and what their answers mean. Sites add banners to any of them."""

import logging
import re
import shutil
import subprocess
from typing import NamedTuple

ANSWER_SECONDS = 300

log = logging.getLogger(__name__)


class Queue(NamedTuple):
    submit: str
    accepted: tuple[str, ...]  # patterns for the line that gives a new job's id, the surest first
    listing: tuple[str, ...]
    ended: str  # a pattern for the listing of the job ID, if the queue still shows it after its end
    cancel: str


BARE_ID = r"^\s*(\d+)(?:;\S+)?\s*$"  # after --parsable or -terse
QUEUES = {
    "slurm": Queue("sbatch", (r"Submitted batch job (\d+)", BARE_ID), ("squeue", "-h", "-j"), "", "scancel"),
    "pbs": Queue(
        "qsub", (r"^\s*(\d+)\.[A-Za-z][\w.@-]*\s*$", BARE_ID), ("qstat",), r"^ID\b.*\s[CF]\s+\S+\s*$", "qdel"
    ),
    "sge": Queue("qsub", (r"Your job (\d+) .*submitted", BARE_ID), ("qstat", "-j"), "", "qdel"),
    "lsf": Queue("bsub", (r"Job <(\d+)> is submitted",), ("bjobs",), r"^ID\s+\S+\s+(DONE|EXIT)\b", "bkill"),
}
CLUSTER_DIRECTIVE = re.compile(r"^#SBATCH\b.*\s(?:--clusters?[= ]|-M ?)([\w.,-]+)", re.MULTILINE)
GONE = re.compile(
    "invalid job|unknown job|job has finished|jobs? do(es)? not exist|job <.*> is not found", re.IGNORECASE
)


class BatchJob(NamedTuple):
    kind: str
    number: str
    cluster: str = ""  # each of SLURM's clusters numbers its own jobs

    @property
    def words(self) -> list[str]:
        """The arguments that name it to the queue's commands."""
        return [self.number, "-M", self.cluster] if self.cluster else [self.number]


class Refused(Exception):
    """The queue did not take a job. It carries what the queue said, on one line."""


def submit(kind: str, script: str) -> BatchJob:
    """LSF can refuse a job and yet exit with 0, so only an id counts as success."""
    queue = QUEUES[kind]
    answer = _ask([queue.submit], script)
    for pattern in queue.accepted if answer.returncode == 0 else ():
        if ids := re.findall(pattern, answer.stdout, re.MULTILINE):
            named = re.search(rf"\b{ids[-1]}(?:;| on cluster )(\S+)", answer.stdout)
            named = named or CLUSTER_DIRECTIVE.search(script)  # a site's wrapper may not pass it on
            return BatchJob(kind, ids[-1], named[1] if named and kind == "slurm" else "")
    said = " ".join(f"{answer.stderr} {answer.stdout}".split()).rstrip(".")
    raise Refused(said or f"{queue.submit} gave no job id")


def is_queued(job: BatchJob) -> bool:
    """Waiting or running. True also where this machine cannot ask the queue."""
    queue = QUEUES.get(job.kind)
    if queue is None or shutil.which(queue.listing[0]) is None:
        return True
    number = re.escape(job.number)
    answer = _ask([*queue.listing, *job.words])
    if answer.returncode:
        return not GONE.search(answer.stderr + answer.stdout)
    ended = queue.ended and re.search(queue.ended.replace("ID", number), answer.stdout, re.MULTILINE)
    return not ended and bool(re.search(rf"^\s*(job_number:\s*)?{number}\b", answer.stdout, re.MULTILINE))


def why_waiting(job: BatchJob) -> str | None:
    """SLURM's word for why a job has not started. The other queues have no such short answer."""
    if job.kind != "slurm" or shutil.which("squeue") is None:
        return None
    answer = _ask([*QUEUES[job.kind].listing, *job.words, "--states", "PENDING", "--format", "reason=%r"])
    found = re.search("^reason=(.+)$", answer.stdout, re.MULTILINE)
    return found[1] if found and found[1] != "None" else None


def withdraw(job: BatchJob) -> None:
    if job.kind in QUEUES and job.number.isdigit() and shutil.which(QUEUES[job.kind].cancel):
        _ask([QUEUES[job.kind].cancel, *job.words])


def _ask(command: list[str], script: str = "") -> subprocess.CompletedProcess[str]:
    try:
        answer = subprocess.run(
            command,
            input=script,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=ANSWER_SECONDS,
            check=False,
        )
    except subprocess.TimeoutExpired:
        answer = subprocess.CompletedProcess(command, 1, "", f"{command[0]} did not answer")
    log.debug("%s", answer)
    return answer
