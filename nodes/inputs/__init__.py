"""What the reader of files and a live sensor's parser share. Nothing here imports pandas."""
