"""Every check of an answer and every warning, and the status that follows from them."""
