"""Files in and out. Every reader answers a bad file with an InputError that names the cause."""
