"""Where Gurux saves each attribute of each class, and its type by IEC 62056-6-2.

A layout lists the attributes from 2 on:

    Port:u16        the element Port, as a type of `CONVERTERS`; `A|B` is either name
    Speed:enum=5    one that is 5 if it is left out
    Value:any       an element that names its own type
    Cell(a b)       a structure of a and b, which are within Cell; without a name, beside it
    Days[a]         an array, with one a for each element within Days
    .:u8            the element itself, in such an array
    -               an attribute that is not saved, or that is made up elsewhere
    @1              those that follow exist from version 1 on
"""

_SCALER_UNIT = "(Scaler:scaler Unit:unit)"
_TARGET = "ObjectType:u16 LN:name"
_CAPTURE = f"({_TARGET} Attribute|AttributeIndex|AI:i8 Data|DataIndex|DI:u16)"
_SCRIPT = "LN|LogicalName:name Selector|ScriptSelector:u16"
_WINDOWS = "[(Start:when End:when)]"
_WEEK = "Monday:u8 Tuesday:u8 Wednesday:u8 Thursday:u8 Friday:u8 Saturday:u8 Sunday:u8"
_CALENDAR = (
    "CalendarName{0}:text SeasonProfile{0}[(Name:hex Start:when WeekName:hex)] "
    f"WeekProfileTable{{0}}[(Name:hex {_WEEK})] "
    f"DayProfileTable{{0}}[(DayId:u8 Actions[(Start:time {_SCRIPT})])] "
)
_ARCS = "JointIsoCtt:u8 Country:u8 CountryName:u16 IdentifiedOrganization:u8 DlmsUA:u8"
_QUALITY = "(Precedence:u8 Delay:u8 Reliability:u8 PeakThroughput:u8 MeanThroughput:u8)"
_OPTIONS = "[(Type:u8 Length:u8 Data:any)]"
_UNIT_CHARGE = (
    "((Scale:i8 PriceScale:i8) (Type:u16 Ln:name Index:i8) "
    "ChargeTables[(Index:text ChargePerUnit:i16)])"
)


def _all(kind: str, names: str) -> str:
    return " ".join(f"{name}:{kind}" for name in names.split()) + " "


# By class id: Gurux's names for the class, its number of methods, and its layout.
CLASSES: dict[int, tuple[str, int, str]] = {
    1: ("Data", 0, "Value:any"),
    3: ("Register", 1, f"Value:any {_SCALER_UNIT}"),
    4: ("ExtendedRegister", 1, f"Value:any {_SCALER_UNIT} Status:any CaptureTime:when"),
    5: (
        "DemandRegister",
        2,
        f"CurrentAverageValue:any LastAverageValue:any {_SCALER_UNIT} Status:any "
        "CaptureTime:when StartTimeCurrent:when Period:u32 NumberOfPeriods:u16",
    ),
    6: (
        "RegisterActivation",
        3,
        f"RegisterAssignment[({_TARGET})] MaskList[(Mask:hex Index:bytes)] ActiveMask:hex",
    ),
    7: (
        "ProfileGeneric",
        2,
        f"- CaptureObjects[{_CAPTURE}] CapturePeriod:u32 SortMethod:enum SortObject{_CAPTURE} "
        "EntriesInUse:u32 ProfileEntries:u32",
    ),
    8: (
        "Clock",
        6,
        "Time:when TimeZone:i16 Status:u8 Begin:when End:when Deviation:i8 Enabled:bool "
        "ClockBase:enum",
    ),
    9: (
        "ScriptTable",
        1,
        f"Scripts[(ID:u16 Actions[(Type:enum {_TARGET} Index:i8 Parameter:parameter)])]",
    ),
    10: (
        "Schedule",
        3,
        f"Entries[(Index:u16 Enable:bool {_SCRIPT} SwitchTime:time ValidityWindow:u16 "
        "ExecWeekdays:flags7 ExecSpecDays:bits BeginDate:date EndDate:date)]",
    ),
    11: ("SpecialDaysTable", 2, "Entries[(Index:u16 Date:date DayId:u8)]"),
    12: ("AssociationShortName", 8, "- @1 - @2 SecuritySetupReference:name"),
    15: (
        "AssociationLogicalName",
        4,
        "- (ClientSAP:i8 ServerSAP:u16) "
        f"ApplicationContextName({_ARCS} ApplicationContext:u8 ContextId:u8) - "
        f"AuthenticationMechanismName({_ARCS} AuthenticationMechanismName:u8 MechanismId:u8) - "
        "AssociationStatus:enum @1 SecuritySetupReference:name @2 Users[(Id:u8 Name:visible)] -",
    ),
    17: ("SapAssignment", 1, "SapAssignmentList[(SAP:u16 LDN:text)]"),
    18: (
        "ImageTransfer",
        4,
        "ImageBlockSize:u32 ImageTransferredBlocksStatus:bits "
        "ImageFirstNotTransferredBlockNumber:u32 ImageTransferEnabled:bool "
        "ImageTransferStatus:enum ImageActivateInfo[(Size:u32 Identification:hex Signature:hex)]",
    ),
    19: (
        "IecLocalPortSetup IecOpticalPortSetup",
        0,
        _all("enum", "DefaultMode DefaultBaudrate ProposedBaudrate ResponseTime")
        + _all("text", "DeviceAddress Password1 Password2 Password5"),
    ),
    20: (
        "ActivityCalendar",
        1,
        _CALENDAR.format("Active") + _CALENDAR.format("Passive") + "Time:when",
    ),
    21: (
        "RegisterMonitor",
        0,
        f"Thresholds[.:any] MonitoredValue({_TARGET} Index:i8) "
        f"Actions[(Up({_SCRIPT}) Down({_SCRIPT}))]",
    ),
    22: (
        "ActionSchedule",
        0,
        "(TargetLN:name ExecutedScriptSelector:u16) Type:enum ExecutionTime[(.:time .:date)]",
    ),
    23: (
        "IecHdlcSetup HdlcSetup",
        0,
        "Speed:enum=5 WindowSizeTx:u8=1 WindowSizeRx:u8=1 MaximumInfoLengthTx:u16=128 "
        "MaximumInfoLengthRx:u16=128 InterCharachterTimeout:u16=30 InactivityTimeout:u16=120 "
        "DeviceAddress:u16",
    ),
    24: ("IecTwistedPairSetup", 0, "Mode:enum Speed:enum PrimaryAddresses:bytes -"),
    25: (
        "MBusSlavePortSetup",
        0,
        "DefaultBaud:enum AvailableBaud:enum AddressState:enum BusAddress:u8",
    ),
    26: ("UtilityTables", 0, "Id:u16 - Buffer:hex"),
    27: (
        "ModemConfiguration",
        0,
        "CommunicationSpeed:enum InitialisationStrings[(Request:text Response:text Delay:u16)] "
        "ModemProfile:texts",
    ),
    28: (
        "AutoAnswer",
        0,
        f"Mode:enum ListeningWindow{_WINDOWS} Status:enum NumberOfCalls:u8 "
        "(NumberOfRingsInListeningWindow:u8 NumberOfRingsOutListeningWindow:u8) "
        "@2 AllowedCallers[(Id:text Type:enum)]",
    ),
    29: (
        "AutoConnect",
        1,
        f"Mode:enum Repetitions:u8 RepetitionDelay:u16 CallingWindow{_WINDOWS} Destinations:texts",
    ),
    40: (
        "PushSetup",
        1,
        f"ObjectList[{_CAPTURE}] (Service:service Destination:place Message:message) "
        f"CommunicationWindow{_WINDOWS} RandomisationStartInterval:u16 NumberOfRetries:u8 "
        "RepetitionDelay:delay @1 PortReference:name PushClientSAP:i8 - "
        "@2 PushOperationMethod:enum "
        "(ConfirmationParametersStartDate:stamp ConfirmationParametersInterval:u32) "
        "LastConfirmationDateTime:stamp",
    ),
    41: (
        "TcpUdpSetup",
        0,
        "Port:u16 IPReference:name MaximumSegmentSize:u16 MaximumSimultaneousConnections:u8 "
        "InactivityTimeout:u16",
    ),
    42: (
        "Ip4Setup",
        3,
        "DataLinkLayerReference:name IPAddress:ip4 MulticastIPAddress[.:ip4] "
        "IPOptions[(Type:u8 Length:u8 Data:hex)] SubnetMask:ip4 GatewayIPAddress:ip4 UseDHCP:bool "
        "PrimaryDNSAddress:ip4 SecondaryDNSAddress:ip4",
    ),
    43: ("MacAddressSetup", 0, "MacAddress:hex"),
    44: (
        "PppSetup",
        0,
        f"PHYReference:name LCPOptions{_OPTIONS} IPCPOptions{_OPTIONS} "
        "(UserName:hex Password:hex)",
    ),
    45: (
        "GprsSetup",
        0,
        "APN:text PINCode:u16 "
        f"(DefaultQualityOfService{_QUALITY} RequestedQualityOfService{_QUALITY})",
    ),
    47: (
        "GSMDiagnostic",
        0,
        "Operator:visible Status:enum CircuitSwitchStatus:enum PacketSwitchStatus:enum "
        "CellInfo(CellId:cell LocationId:u16 SignalQuality:u8 Ber:u8 @1 MobileCountryCode:u16 "
        "MobileNetworkCode:u16 ChannelNumber:u32) "
        "AdjacentCells[(CellId:cell SignalQuality:u8)] CaptureTime:stamp",
    ),
    48: (
        "Ip6Setup",
        2,
        "DataLinkLayerReference:name AddressConfigMode:enum UnicastIPAddress[.:ip6] "
        "MulticastIPAddress[.:ip6] GatewayIPAddress[.:ip6] PrimaryDNSAddress:ip6 "
        "SecondaryDNSAddress:ip6 TrafficClass:u8 "
        "NeighborDiscoverySetup[(MaxRetry:u8 RetryWaitTime:u16 SendPeriod:u32)]",
    ),
    50: (
        "SFSKPhyMacSetUp",
        0,
        "InitiatorElectricalPhase:enum DeltaElectricalPhase:enum MaxReceivingGain:u8 "
        "MaxTransmittingGain:u8 SearchInitiatorThreshold:u8 "
        "(MarkFrequency:u32 SpaceFrequency:u32) MacAddress:u16 MacGroupAddresses[.:u16] "
        "Repeater:enum RepeaterStatus:bool MinDeltaCredit:u8 InitiatorMacAddress:u16 "
        "SynchronizationLocked:bool @1 TransmissionSpeed:enum",
    ),
    51: ("SFSKActiveInitiator", 1, "(SystemTitle:hex MacAddress:u16 LSapSelector:u8)"),
    52: (
        "SFSKMacSynchronizationTimeouts",
        0,
        "SearchInitiatorTimeout:u16 SynchronizationConfirmationTimeout:u16 "
        "TimeOutNotAddressed:u16 TimeOutFrameNotOK:u16",
    ),
    53: (
        "SFSKMacCounters",
        1,
        "SynchronizationRegisters[(Key:u16 Value:u32)] (PhysicalLayerDesynchronization:u32 "
        "TimeOutNotAddressedDesynchronization:u32 TimeOutFrameNotOkDesynchronization:u32 "
        "WriteRequestDesynchronization:u32 WrongInitiatorDesynchronization:u32) "
        "BroadcastFramesCounters[(Key:u16 Value:u32)] RepetitionsCounter:u32 "
        "TransmissionsCounter:u32 CrcOkFramesCounter:u32 CrcNOkFramesCounter:u32",
    ),
    56: ("SFSKReportingSystemList", 0, "ReportingSystems[.:hex]"),
    57: ("Iec8802LlcType1Setup", 0, "MaximumOctetsUiPdu:u16"),
    62: (
        "CompactData",
        2,
        f"Buffer:hex CaptureObjects[{_CAPTURE}] TemplateId:u8 TemplateDescription:hex "
        "CaptureMethod:enum",
    ),
    63: ("StatusMapping", 0, "StatusWord:any (TableId:u8 RefefenceTableMapping:any)"),
    64: (
        "SecuritySetup",
        2,
        "SecurityPolicy:enum SecuritySuite:enum ClientSystemTitle:hex ServerSystemTitle:hex @1 "
        "Certificates[(Entity:enum Type:enum SerialNumber:text Issuer:text Subject:text "
        "SubjectAltName:text)]",
    ),
    65: (
        "ParameterMonitor",
        2,
        "ChangedParameter(Type:u16 LN:name Index:i8 Value:any) Time:when "
        "Parameters[(Type:u16 LN:name Index:i8)]",
    ),
    68: (
        "Arbitrator",
        2,
        f"Actions[({_SCRIPT})] PermissionTable[.:bits] WeightingTable[.[.:u16]] "
        "MostRecentRequestsTable[.:bits] LastOutcome:u8",
    ),
    70: ("DisconnectControl", 2, "OutputState:bool ControlState:enum ControlMode:enum"),
    71: (
        "Limiter",
        0,
        f"MonitoredValue({_TARGET} Index:i8) ThresholdActive:any ThresholdNormal:any "
        "ThresholdEmergency:any MinOverThresholdDuration:u32 MinUnderThresholdDuration:u32 "
        "EmergencyProfile(ID:u16 Time:when Duration:u32) EmergencyProfileGroupIDs[.:u16] "
        "Active|EmergencyProfileActive:bool "
        f"(ActionOverThreshold({_SCRIPT}) ActionUnderThreshold({_SCRIPT}))",
    ),
    72: (
        "MBusClient",
        8,
        "MBusPortReference:name CaptureDefinition[(Data:hex Value:hex)] CapturePeriod:u32 "
        "PrimaryAddress:u8 IdentificationNumber:u32 ManufacturerID:u16 "
        + _all("u8", "DataHeaderVersion DeviceType AccessNumber Status Alarm")
        + "@1 Configuration:u16 EncryptionKeyStatus:enum",
    ),
    73: ("WirelessModeQchannel", 0, "AddressState:enum - -"),
    74: ("MBusMasterPortSetup", 0, "CommSpeed:enum=3"),
    80: ("LlcSscsSetup", 1, "ServiceNodeAddress:u16 BaseNodeAddress:u16"),
    81: (
        "PrimeNbOfdmPlcPhysicalLayerCounters",
        1,
        _all("u16", "CrcIncorrectCount CrcFailedCount TxDropCount RxDropCount"),
    ),
    82: (
        "PrimeNbOfdmPlcMacSetup",
        0,
        _all("u8", "MacMinSwitchSearchTime MacMaxPromotionPdu MacPromotionPduTxPeriod")
        + _all("u8", "MacBeaconsPerFrame MacScpMaxTxAttempts MacCtlReTxTimer MacMaxCtlReTx"),
    ),
    83: (
        "PrimeNbOfdmPlcMacFunctionalParameters",
        0,
        "LnId:i16 LsId:u8 SId:u8 SNa:hex State:enum ScpLength:i16 NodeHierarchyLevel:u8 "
        + _all("u8", "BeaconSlotCount BeaconRxSlot BeaconTxSlot BeaconRxFrequency")
        + "BeaconTxFrequency:u8 Capabilities:u16",
    ),
    84: (
        "PrimeNbOfdmPlcMacCounters",
        1,
        _all("u32", "TxDataPktCount RxDataPktCount TxCtrlPktCount RxCtrlPktCount CsmaFailCount")
        + "CsmaChBusyCount:u32",
    ),
    86: (
        "PrimeNbOfdmPlcApplicationsIdentification",
        0,
        "FirmwareVersion:text VendorId:u16 ProductId:u16",
    ),
    90: (
        "G3PlcMacLayerCounters",
        1,
        _all("u32", "TxDataPacketCount RxDataPacketCount TxCmdPacketCount RxCmdPacketCount")
        + _all("u32", "CSMAFailCount CSMANoAckCount BadCrcCount TxDataBroadcastCount")
        + "RxDataBroadcastCount:u32",
    ),
    91: (
        "G3PlcMacSetup",
        1,
        "ShortAddress:u16 RcCoord:u16 PANId:u16 KeyTable[(Key:u8 Data:hex)] FrameCounter:u32 "
        "ToneMask:bits TmrTtl:u8 MaxFrameRetries:u8 NeighbourTableEntryTtl:u8 "
        "NeighbourTable[(ShortAddress:u16 Enabled:bool ToneMap:bits Modulation:enum TxGain:i8 "
        "TxRes:enum TxCoeff:bits Lqi:u8 PhaseDifferential:i8 TMRValidTime:u8 "
        "NeighbourValidTime:u8)] "
        + _all("u8", "HighPriorityWindowSize CscmFairnessLimit BeaconRandomizationWindowLength A")
        + _all("u8", "K MinCwAttempts CenelecLegacyMode FccLegacyMode MaxBe MaxCsmaBackoffs MinBe")
        + "@2 MacBroadcastMaxCwEnabled:bool MacTransmitAtten:u8 "
        "MacPosTable[(ShortAddress:u16 LQI:u8 ValidTime:u8)] @3 MacDuplicateDetectionTtl:u8",
    ),
    92: (
        "G3Plc6LoWPan",
        0,
        "MaxHops:u8 WeakLqiValue:u8 SecurityLevel:u8 PrefixTable[.:any] RoutingConfiguration[-] "
        "BroadcastLogTableEntryTtl:u16 RoutingTable[(DestinationAddress:u16 NextHopAddress:u16 "
        "RouteCost:u16 HopCount:u8 WeakLinkCount:u8 ValidTime:u16)] "
        "ContextInformationTable[-] "
        "BlacklistTable[(Key:any Value:any)] "
        "BroadcastLogTable[(SourceAddress:any SequenceNumber:any ValidTime:any)] "
        "GroupTable[.:any] MaxJoinWaitTime:u16 PathDiscoveryTime:u8 ActiveKeyIndex:u8 "
        "MetricType:u8 CoordShortAddress:u16 DisableDefaultRouting:bool DeviceType:enum "
        "@2 DefaultCoordRouteEnabled:bool DestinationAddress[.:any] @3 LowLQI:u8 HighLQI:u8",
    ),
    100: (
        "NtpSetup",
        3,
        "Activated:bool ServerAddress:text Port:u16 Authentication:enum Keys[(ID:u32 Key:hex)] "
        "ClientKey:hex",
    ),
    111: (
        "Account",
        3,
        "(PaymentMode:enum AccountStatus:enum) CurrentCreditInUse:u8 CurrentCreditStatus:flags8 "
        + _all("i32", "AvailableCredit AmountToClear ClearanceThreshold AggregatedDebt")
        + "CreditReferences[Name:name] ChargeReferences[Name:name] "
        "CreditChargeConfigurations[(Credit:name Charge:name Configuration:flags3)] "
        "TokenGatewayConfigurations[(Credit:name Token:u8)] AccountActivationTime:when "
        "AccountClosureTime:when (CurrencyName:utf8 CurrencyScale:i8 CurrencyUnit:enum) "
        "LowCreditThreshold:i32 NextCreditAvailableThreshold:i32 MaxProvision:u16 "
        "MaxProvisionPeriod:i32",
    ),
    112: (
        "Credit",
        3,
        "CurrentCreditAmount:i32 Type:enum Priority:u8 WarningThreshold:i32 Limit:i32 "
        "CreditConfiguration:flags5 Status:enum PresetCreditAmount:i32 "
        "CreditAvailableThreshold:i32 Period:when",
    ),
    113: (
        "Charge",
        5,
        f"TotalAmountPaid:i32 ChargeType:enum Priority:u8 UnitChargeActive{_UNIT_CHARGE} "
        f"UnitChargePassive{_UNIT_CHARGE} UnitChargeActivationTime:when Period:u32 "
        "ChargeConfiguration:flags2 LastCollectionTime:stamp LastCollectionAmount:i32 "
        "TotalAmountRemaining:i32 Proportion:u16",
    ),
    115: (
        "TokenGateway",
        1,
        "Token:hex Time:when Descriptions[Name:text] DeliveryMethod:enum (Status:enum Data:bits)",
    ),
    124: (
        "CommunicationPortProtection",
        1,
        "ProtectionMode:enum AllowedFailedAttempts:u16 InitialLockoutTime:u32 SteepnessFactor:u8 "
        "MaxLockoutTime:u32 Port:name ProtectionStatus:enum FailedAttempts:u32 "
        "CumulativeFailedAttempts:u32",
    ),
}

# Their objects are carried over, but not their values.
_WITHOUT_LAYOUT = (
    "SmtpSetup=46 DataProtection=30 Iec61334_4_32LlcSetup=55 Iec8802LlcType2Setup=58 "
    "Iec8802LlcType3Setup=59 RegisterTable=61 MBusPortSetup=76 MBusDiagnostic=77 "
    "PrimeNbOfdmPlcMacNetworkAdministrationData=85 ZigBeeSasStartup=101 ZigBeeSasJoin=102 "
    "ZigBeeSasApsFragmentation=103 ZigBeeNetworkControl=104 IEC6205541Attributes=116 "
    "FunctionControl=122 ArrayManager=123 IEC14908Identification=150 IEC14908PhysicalSetup=151 "
    "IEC14908PhysicalStatus=152 IEC14908Diagnostic=153 LteMonitoring=151 CoAPSetup=152 "
    "CoAPDiagnostic=153 G3PlcHybridRfMacLayerCounters=160 G3PlcHybridRfMacSetup=161 "
    "G3PlcHybrid6LoWPANAdaptationLayerSetup=162 TariffPlan=8192"
)

# By lower-case name.
CLASS_IDS = {
    **{name: key for key, (names, _, _) in CLASSES.items() for name in names.lower().split()},
    **{
        name: int(key)
        for name, _, key in (entry.partition("=") for entry in _WITHOUT_LAYOUT.lower().split())
    },
}
