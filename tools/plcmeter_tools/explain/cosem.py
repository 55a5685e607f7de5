"""The names of COSEM classes, attributes, methods, objects and units (IEC 62056-6-1, -6-2)."""

from plcmeter.cosem.notation import obis_text

from .words import noted

PROFILE_GENERIC = 7

# By class id: the name, the attributes from 2 on, and the methods from 1 on. "-" is a gap.
_CLASSES = {
    1: ("Data", "value", ""),
    3: ("Register", "value scaler_unit", "reset"),
    4: ("Extended register", "value scaler_unit status capture_time", "reset"),
    5: (
        "Demand register",
        "current_average_value last_average_value scaler_unit status capture_time "
        "start_time_current period number_of_periods",
        "reset next_period",
    ),
    6: (
        "Register activation",
        "register_assignment mask_list active_mask",
        "add_register add_mask delete_mask",
    ),
    7: (
        "Profile generic",
        "buffer capture_objects capture_period sort_method sort_object entries_in_use "
        "profile_entries",
        "reset capture",
    ),
    8: (
        "Clock",
        "time time_zone status daylight_savings_begin daylight_savings_end "
        "daylight_savings_deviation daylight_savings_enabled clock_base",
        "adjust_to_quarter adjust_to_measuring_period adjust_to_minute adjust_to_preset_time "
        "preset_adjusting_time shift_time",
    ),
    9: ("Script table", "scripts", "execute"),
    10: ("Schedule", "entries", "enable/disable insert delete"),
    11: ("Special days table", "entries", "insert delete"),
    12: (
        "Association SN",
        "object_list access_rights_list security_setup_reference",
        "- - read_by_logicalname - change_secret - - reply_to_HLS_authentication",
    ),
    15: (
        "Association LN",
        "object_list associated_partners_id application_context_name xDLMS_context_info "
        "authentication_mechanism_name secret association_status security_setup_reference "
        "user_list current_user",
        "reply_to_HLS_authentication change_HLS_secret add_object remove_object add_user "
        "remove_user",
    ),
    17: ("SAP assignment", "SAP_assignment_list", "connect_logical_device"),
    18: (
        "Image transfer",
        "image_block_size image_transferred_blocks_status "
        "image_first_not_transferred_block_number image_transfer_enabled image_transfer_status "
        "image_to_activate_info",
        "image_transfer_initiate image_block_transfer image_verify image_activate",
    ),
    19: ("IEC local port setup", "", ""),
    20: (
        "Activity calendar",
        "calendar_name_active season_profile_active week_profile_table_active "
        "day_profile_table_active calendar_name_passive season_profile_passive "
        "week_profile_table_passive day_profile_table_passive activate_passive_calendar_time",
        "activate_passive_calendar",
    ),
    21: ("Register monitor", "thresholds monitored_value actions", ""),
    22: ("Single action schedule", "executed_script type execution_time", ""),
    23: (
        "IEC HDLC setup",
        "comm_speed window_size_transmit window_size_receive max_info_field_length_transmit "
        "max_info_field_length_receive inter_octet_time_out inactivity_time_out device_address",
        "",
    ),
    40: (
        "Push setup",
        "push_object_list send_destination_and_method communication_window "
        "randomisation_start_interval number_of_retries repetition_delay",
        "push",
    ),
    41: ("TCP-UDP setup", "", ""),
    42: ("IPv4 setup", "", ""),
    50: (
        "S-FSK Phy&MAC setup",
        "initiator_electrical_phase delta_electrical_phase max_receiving_gain "
        "max_transmitting_gain search_initiator_threshold frequencies mac_address "
        "mac_group_addresses repeater repeater_status min_delta_credit initiator_mac_address "
        "synchronization_locked transmission_speed",
        "",
    ),
    51: ("S-FSK Active initiator", "active_initiator", "reset_NEW_not_synchronized"),
    52: (
        "S-FSK MAC synchronization timeouts",
        "search_initiator_timeout synchronization_confirmation_timeout time_out_not_addressed "
        "time_out_frame_not_OK",
        "",
    ),
    53: (
        "S-FSK MAC counters",
        "synchronization_register desynchronization_listing broadcast_frames_counter "
        "repetitions_counter transmissions_counter CRC_OK_frames_counter CRC_NOK_frames_counter",
        "reset",
    ),
    55: ("IEC 61334-4-32 LLC setup", "max_frame_length reply_status_list", ""),
    56: ("S-FSK Reporting system list", "reporting_system_list", ""),
    64: (
        "Security setup",
        "security_policy security_suite client_system_title server_system_title",
        "security_activate global_key_transfer",
    ),
    70: (
        "Disconnect control",
        "output_state control_state control_mode",
        "remote_disconnect remote_reconnect",
    ),
    71: (
        "Limiter",
        "monitored_value threshold_active threshold_normal threshold_emergency "
        "min_over_threshold_duration min_under_threshold_duration emergency_profile "
        "emergency_profile_group_id_list emergency_profile_active actions",
        "",
    ),
    72: ("M-Bus client", "", ""),
}

_OBJECTS = {
    "0-0:1.0.0.255": "clock",
    "0-0:17.0.0.255": "limiter",
    "0-0:25.9.0.255": "push setup",
    "0-0:40.0.0.255": "current association",
    "0-0:41.0.0.255": "SAP assignment",
    "0-0:42.0.0.255": "logical device name",
    "0-0:43.0.0.255": "security setup",
    "0-0:43.1.0.255": "frame counter",
    "0-0:44.0.0.255": "image transfer",
    "0-0:96.1.0.255": "serial number",
    "0-0:96.3.10.255": "disconnector",
    "0-0:96.13.0.255": "consumer message",
    "0-0:96.14.0.255": "active tariff",
    "0-0:97.97.0.255": "error register",
    "0-0:97.98.0.255": "alarm register",
    "1-0:0.2.0.255": "firmware version",
    "1-0:0.9.1.255": "local time",
    "1-0:0.9.2.255": "local date",
    "1-0:15.7.0.255": "active power, absolute",
    "1-0:15.8.0.255": "active energy, absolute",
    "1-0:16.7.0.255": "active power, net",
    "1-0:16.8.0.255": "active energy, net",
    "1-0:91.7.0.255": "current in the neutral",
    "1-0:99.1.0.255": "load profile",
    **{f"{a}-0:96.1.{e}.255": f"device ID {e + 1}" for a in (0, 1) for e in range(1, 10)},
}
# Electricity, by value group C. L1, L2 and L3 add 20, 40 and 60.
_QUANTITIES = {
    1: "active {} import",
    2: "active {} export",
    3: "reactive {} import",
    4: "reactive {} export",
    5: "reactive {} QI",
    6: "reactive {} QII",
    7: "reactive {} QIII",
    8: "reactive {} QIV",
    9: "apparent {} import",
    10: "apparent {} export",
    11: "current",
    12: "voltage",
    13: "power factor",
    14: "frequency",
}
# By value group D.
_INSTANTANEOUS = 7
_PROCESSING = {4: "demand", 5: "last demand", 6: "maximum demand", 7: "power", 8: "energy"}

UNITS = {
    1: "a",
    2: "months",
    3: "weeks",
    4: "d",
    5: "h",
    6: "min",
    7: "s",
    8: "degrees",
    9: "degrees C",
    13: "m3",
    14: "m3 corrected",
    15: "m3/h",
    19: "l",
    20: "kg",
    23: "Pa",
    24: "bar",
    25: "J",
    26: "J/h",
    27: "W",
    28: "VA",
    29: "var",
    30: "Wh",
    31: "VAh",
    32: "varh",
    33: "A",
    35: "V",
    38: "ohm",
    44: "Hz",
    52: "K",
    56: "%",
    57: "Ah",
    255: "count",
}

# The selective access of a profile's buffer: its name and its members, by selector.
SELECTORS = {
    1: ("range_descriptor", "restricting_object from_value to_value selected_values"),
    2: ("entry_descriptor", "from_entry to_entry from_selected_value to_selected_value"),
}


def class_name(number: int) -> str | None:
    return _CLASSES[number][0] if number in _CLASSES else None


def class_id(number: int) -> str:
    return noted(number, class_name(number))


def attribute_count(class_number: int) -> int:
    """At least 2, which any class has."""
    return 1 + len(_CLASSES.get(class_number, ("", "value"))[1].split())


def _member(names: str, number: int, first: int) -> str:
    name = dict(enumerate(names.split(), first)).get(number)
    return noted(number, None if name == "-" else name)


def attribute(class_number: int | None, number: int) -> str:
    names = _CLASSES.get(class_number or 0, ("", "", ""))[1]
    return (
        noted(0, "all attributes") if number == 0 else _member(f"logical_name {names}", number, 1)
    )


def method(class_number: int | None, number: int) -> str:
    return _member(_CLASSES.get(class_number or 0, ("", "", ""))[2], number, 1)


def object_name(raw: bytes) -> str | None:
    """The name is the same in every channel, which is value group B, short of the makers' own."""
    a, b, c, d, e, f = raw
    if b > 64 or f != 255:
        return None
    if name := _OBJECTS.get(f"{a}-0:{c}.{d}.{e}.255"):
        return name
    phase, quantity = c // 20, _QUANTITIES.get(c % 20)
    if a != 1 or phase > 3 or not quantity or d not in _PROCESSING or e > 63:
        return None
    # Of an instantaneous value, E would count harmonics.
    if e if d == _INSTANTANEOUS else "{}" not in quantity:
        return None
    return quantity.format(_PROCESSING[d]) + f" L{phase}" * (phase > 0) + f", rate {e}" * (e > 0)


def logical_name(raw: bytes) -> str:
    return noted(obis_text(raw), object_name(raw))
