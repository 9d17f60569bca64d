"""The tables that ship with tvjax. NOTICE gives their sources and licences."""
