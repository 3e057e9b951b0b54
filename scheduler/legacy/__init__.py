"""What only the data of earlier releases needs. The changes of schema are in `migrations/`."""
