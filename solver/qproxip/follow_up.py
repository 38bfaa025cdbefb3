def follow_up(*a): pass
