"""Series that inform one another: who is in which group, and what each is lent."""
