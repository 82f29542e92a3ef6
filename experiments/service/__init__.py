"""What a long-lived process adds: workers, queues, campaigns, tokens and backups."""
