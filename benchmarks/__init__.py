"""Speed, coverage and replication studies. Each runs as `python -m benchmarks.NAME`."""
