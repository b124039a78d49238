"""What differs between S3, Google Cloud Storage and Azure Blob Storage: logins, addresses and rights."""
