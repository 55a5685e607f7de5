"""The names of COSEM classes, attributes, methods and units (IEC 62056-6-2)."""

from plcmeter.cosem.notation import obis_text

from .object_names import object_name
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
    19: (
        "IEC local port setup",
        "default_mode default_baud prop_baud response_time device_addr pass_p1 pass_p2 pass_w5",
        "",
    ),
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
    41: ("TCP-UDP setup", "TCP-UDP_port IP_reference MSS nb_of_sim_conn inactivity_time_out", ""),
    42: (
        "IPv4 setup",
        "DL_reference IP_address multicast_IP_address IP_options subnet_mask gateway_IP_address "
        "use_DHCP_flag primary_DNS_address secondary_DNS_address",
        "add_mc_IP_address delete_mc_IP_address get_nbof_mc_IP_addresses",
    ),
    43: ("MAC address setup", "MAC_address", ""),
    44: ("PPP setup", "PHY_reference LCP_options IPCP_options PPP_authentication", ""),
    45: ("GPRS modem setup", "APN PIN_code quality_of_service", ""),
    46: ("SMTP setup", "server_port user_name login_password server_address sender_address", ""),
    47: (
        "GSM diagnostic",
        "operator status cs_attachment ps_status cell_info adjacent_cells capture_time",
        "",
    ),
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
    72: (
        "M-Bus client",
        "mbus_port_reference capture_definition capture_period primary_address "
        "identification_number manufacturer_id version device_type access_number status alarm "
        "configuration encryption_key_status",
        "slave_install slave_deinstall capture reset_alarm synchronize_clock data_send "
        "set_encryption_key transfer_key",
    ),
    74: ("M-Bus master port setup", "comm_speed", ""),
    77: (
        "M-Bus diagnostic",
        "received_signal_strength channel_id link_status broadcast_frames_counter "
        "transmissions_counter FCS_OK_frames_counter FCS_NOK_frames_counter capture_time",
        "reset",
    ),
}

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


def attribute_name(class_number: int, number: int) -> str | None:
    names = _CLASSES.get(class_number, ("", "", ""))[1]
    return dict(enumerate(["logical_name", *names.split()], 1)).get(number)


def attribute(class_number: int | None, number: int) -> str:
    name = attribute_name(class_number or 0, number) if number else "all attributes"
    return noted(number, name)


def method(class_number: int | None, number: int) -> str:
    names = _CLASSES.get(class_number or 0, ("", "", ""))[2]
    name = dict(enumerate(names.split(), 1)).get(number)
    return noted(number, None if name == "-" else name)


def logical_name(raw: bytes) -> str:
    return noted(obis_text(raw), object_name(raw))
