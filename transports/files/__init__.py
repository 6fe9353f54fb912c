"""Files and pipes of samples, and the text files that users write."""
