"""One file a task: its checks, its operator and the shape of its output."""
