"""Line 4 with three substations as they might be built, one on each protocol."""

from metropace.studies.bench.site_copies import copy_site

NODE = "nsu=urn:vendor;s="
TABLES = {
    "rectifiers": """substation,rectifier,rating_kw,in_service
Caxingui,R1,4000,yes
Caxingui,R2,4000,yes
Pinheiros,R1,3000,yes
Pinheiros,R2,1000,yes
Luz,R1,,yes
Luz,R2,,no
""",
    "feeders": """substation,feeder,track,position_m
Caxingui,F1,1,4580
Caxingui,F2,1,4594
Caxingui,F3,2,4580
Caxingui,F4,2,4594
Pinheiros,F1,1,
Pinheiros,F2,2,
Luz,F1,1,
Luz,F2,2,
""",
    "section_breaks": "track,position_m\n1,4587\n2,4587\n",
    "links": """substation,link,protocol,host,port,security,unit_id,framing,report
Caxingui,meter 1,modbus,127.0.0.1,15022,none,1,rtu,
Caxingui,meter 2,modbus,127.0.0.1,15022,none,2,rtu,
Caxingui,relay,modbus,127.0.0.1,15022,none,3,rtu,
Pinheiros,,iec61850,127.0.0.1,10103,none,,,SS3LD0/LLN0.RP.urcb01
Luz,,opcua,127.0.0.1,14847,none,,,
""",
    "points": f"""substation,link,rectifier,feeder,quantity,address,unit,type,not_available,bit,bit_count,values,invert,wraps_at
Caxingui,meter 1,,,voltage,input:0,V,int16,0x8000,,,,,
Caxingui,meter 1,R1,,power,input:1,kW,int16,0x8000,,,,,
Caxingui,meter 1,R1,,energy,input:2,Wh,int16,,,,,,65536
Caxingui,meter 2,R2,,power,input:1,kW,int16,0x8000,,,,,
Caxingui,meter 2,R2,,energy,input:2,Wh,uint32,0xFFFFFFFF,,,,,50000
Caxingui,relay,R1,,breaker,holding:0,,int16,,0,2,1=open/2=closed,,
Caxingui,relay,R2,,breaker,holding:0,,int16,,2,2,1=open/2=closed,,
Caxingui,relay,,F1,breaker,holding:0,,int16,,14,,,yes,
Caxingui,relay,,F2,breaker,holding:0,,int16,,15,,,,
Pinheiros,,R1,,power,SS3LD0/MMDC1.Watt,kW,,,,,,,
Pinheiros,,R2,,power,SS3LD0/MMDC2.Watt,kW,,,,,,,
Pinheiros,,R1,,breaker,SS3LD0/XCBR1.Pos,,,,,,,,
Pinheiros,,R2,,breaker,SS3LD0/XCBR2.Pos,,,,,,1=open/2=closed,,
Pinheiros,,,F1,breaker,SS3LD0/GGIO1.IntIn1,,,,0,,,,
Pinheiros,,,F2,breaker,SS3LD0/GGIO1.IntIn1,,,,1,,,yes,
Luz,,,,power,{NODE}Power,kW,,,,,,,
Luz,,R1,,breaker,{NODE}R1,,,,,,OFF=open/ON=closed,,
Luz,,R2,,breaker,{NODE}R2,,,,,,,yes,
Luz,,,F1,breaker,{NODE}Feeders,,,,0,,,,
Luz,,,F2,breaker,{NODE}Feeders,,,,1,,,,
""",  # noqa: E501
}


def write_tables(folder, tables=TABLES):
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return folder


def as_built(folder):
    return write_tables(copy_site("sao-paulo-line4", folder))
