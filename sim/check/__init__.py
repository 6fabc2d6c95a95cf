"""The independent checker. It reads what was flown, and shares no logic with any planner."""
