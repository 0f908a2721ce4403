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
GONE = re.compile(
    "invalid job|unknown job|job has finished|jobs? do(es)? not exist|job <.*> is not found", re.IGNORECASE
)


class Refused(Exception):
    """The queue did not take a job. It carries what the queue said, on one line."""


def submit(kind: str, script: str) -> str:
    """Returns the job's id. LSF can refuse a job and yet exit with 0, so only an id counts as success."""
    queue = QUEUES[kind]
    answer = _ask([queue.submit], script)
    for pattern in queue.accepted if answer.returncode == 0 else ():
        if ids := re.findall(pattern, answer.stdout, re.MULTILINE):
            return ids[-1]
    said = " ".join(f"{answer.stderr} {answer.stdout}".split()).rstrip(".")
    raise Refused(said or f"{queue.submit} gave no job id")


def is_queued(kind: str, job_id: str) -> bool:
    """Waiting or running. True also where this machine cannot ask the queue."""
    if kind not in QUEUES or shutil.which(QUEUES[kind].listing[0]) is None:
        return True
    queue = QUEUES[kind]
    number = re.escape(job_id)
    answer = _ask([*queue.listing, job_id])
    if answer.returncode:
        return not GONE.search(answer.stderr + answer.stdout)
    ended = queue.ended and re.search(queue.ended.replace("ID", number), answer.stdout, re.MULTILINE)
    return not ended and bool(re.search(rf"^\s*(job_number:\s*)?{number}\b", answer.stdout, re.MULTILINE))


def why_waiting(kind: str, job_id: str) -> str | None:
    """SLURM's word for why a job has not started. The other queues have no such short answer."""
    if kind != "slurm" or shutil.which("squeue") is None:
        return None
    answer = _ask([*QUEUES[kind].listing, job_id, "--states", "PENDING", "--format", "reason=%r"])
    found = re.search("^reason=(.+)$", answer.stdout, re.MULTILINE)
    return found[1] if found and found[1] != "None" else None


def withdraw(kind: str, job_id: str) -> None:
    if kind in QUEUES and job_id.isdigit() and shutil.which(QUEUES[kind].cancel):
        _ask([QUEUES[kind].cancel, job_id])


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
