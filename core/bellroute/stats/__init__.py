"""From jobs to figures with intervals, alike for live and simulated runs."""
