"""The adapter for an ATS of flat tags, over OPC UA or Modbus. `ats` joins the parts."""
