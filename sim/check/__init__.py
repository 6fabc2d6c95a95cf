"""The independent checker. It reads a run's tables, and shares no logic with any planner.

It asks three questions: is the plan valid (`validity`), was it followed (`conformance`), and were flights
separated (`separation`). Besides, `accounts` and `records` make sure that the tables tell one story.
"""
