"""What planning starts from: the resources as they were read, and what is known of the store."""
