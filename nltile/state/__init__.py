"""What a job keeps on record: its manifest, ledgers, lease and fingerprints."""
