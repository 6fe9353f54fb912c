"""A user's scripts, receivers and schemes in a sweep: telling versions apart, and seeding their draws."""
