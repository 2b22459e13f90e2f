"""What must be right for the guarantee to hold. It takes nothing from `policy`, and checks every solver."""
