"""What users ask for, with each option declared once. It loads no heavy library, so `--help` is quick."""
