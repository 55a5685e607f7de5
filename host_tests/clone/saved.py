"""Small files in Gurux's layouts, and a captured conversation, all made up."""

XML = """<?xml version="1.0" encoding="utf-8"?>
<Objects>
<GXDLMSData><LN>0.0.96.1.0.255</LN><Description>Zähler</Description><Access>11</Access>
<Value Type="9" UIType="10">AB 12</Value></GXDLMSData>
<GXDLMSRegister><LN>1.0.32.7.0.255</LN><Access>111</Access><Unit>35</Unit><Scaler>0.01</Scaler>
<Value Type="6" UIType="24">225.48000000000002</Value></GXDLMSRegister>
<Object Type="8"><LN>0.0.1.0.0.255</LN><Time>06/24/2020 12:03:51.250+05:30</Time>
<TimeZone>-330</TimeZone><Begin>03/LASTDAY/* 02:00:00</Begin><Odd>1</Odd></Object>
<GXDLMSProfileGeneric><LN>1.0.99.1.0.255</LN><Version>1</Version><Buffer><Row>
<Cell Type="25">02/13/2023 14:45:00Z</Cell><Cell Type="24" UIType="24">230.1</Cell></Row></Buffer>
<CaptureObjects><Item><ObjectType>8</ObjectType><LN>0.0.1.0.0.255</LN><Attribute>2</Attribute>
</Item><Item><ObjectType>3</ObjectType><LN>1.0.32.7.0.255</LN><Attribute>2</Attribute></Item>
</CaptureObjects><SortMethod>1</SortMethod><ProfileEntries>9</ProfileEntries>
</GXDLMSProfileGeneric>
<GXDLMSAssociationLogicalName><LN>0.0.40.0.0.255</LN><Version>1</Version><ClientSAP>32</ClientSAP>
<XDLMSContextInfo><Conformance>526336</Conformance><MaxReceivePduSize>500</MaxReceivePduSize>
</XDLMSContextInfo><AuthenticationMechanismName><MechanismId>1</MechanismId>
</AuthenticationMechanismName><Secret>61 62 63</Secret></GXDLMSAssociationLogicalName>
</Objects>"""

_REGISTER = """<LogicalName>1.0.1.8.0.255</LogicalName><ShortName>512</ShortName>
<Attributes><Item><Index>2</Index><Access>{}</Access></Item></Attributes>
<Scaler>0.1</Scaler><Unit>{}</Unit>"""
_DEVICE = """<ArrayOfGXDLMSDevice xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"{}>
<GXDLMSDevice><ClientAddress>17</ClientAddress><UseLN>false</UseLN>{}</GXDLMSDevice>
</ArrayOfGXDLMSDevice>"""
GXC = _DEVICE.format(
    ' xmlns="Gurux1"',
    f'<Objects2><GXDLMSObject xsi:type="GXDLMSRegister">{_REGISTER.format(1, 30)}'
    "</GXDLMSObject></Objects2>",
)
OLD_GXC = _DEVICE.format(
    "",
    '<Objects><Object xsi:type="Gurux.DLMS.Objects.GXDLMSRegister"><GXDLMSRegister>'
    f"{_REGISTER.format('Read', 'ActiveEnergy')}</GXDLMSRegister></Object></Objects>",
)

LN_LOG = """\
C001C1 000F 0000280000FF 02 00
C401C1 00 0101 0204 120003 1100 09060100010800FF 0202 0102 02030F02160100 02030F03160100 0100
C001C1 0003 0100010800FF 02 00
C402C1 00 00000001 00 03 060000
C002C1 00000001
C402C1 01 00000002 00 02 3039
C003C1 02 0003 0100010800FF 03 00 0001 0000600100FF 02 00
C403C1 02 00 02020FFF161E 01 03
"""
SN_LOG = """\
0501 02 FA08
0C01 00 0101 0204 100200 120003 1100 09060100010800FF
0502 02 0208 02 0210
0C02 00 0600003039 00 02020FFF161E
"""
