"""The Patient Health Questionnaire (Kroenke, Spitzer and Williams 2001)."""
