"""The faults and quirks that each module declares. `make names` writes this."""

# fmt: off
MODULES = {
    "plcmeter.faults.active": "",
    "plcmeter.faults.board": "",
    "plcmeter.faults.check": "",
    "plcmeter.faults.dlms":
        "dlms.drop dlms.duplicate dlms.delay dlms.ignore dlms.abort dlms.error dlms.refuse "
        "service_not_allowed transfer_aborts",
    "plcmeter.faults.hdlc":
        "hdlc.drop hdlc.duplicate hdlc.delay hdlc.ignore hdlc.lose_byte hdlc.close "
        "hdlc.corrupt ua_without_windows",
    "plcmeter.faults.kind": "",
    "plcmeter.faults.line":
        "mac.drop mac.duplicate mac.delay mac.ignore mac.corrupt llc.drop llc.duplicate "
        "llc.delay llc.ignore ciase.drop ciase.duplicate ciase.delay ciase.ignore",
    "plcmeter.faults.names": "",
    "plcmeter.faults.own": "",
    "plcmeter.faults.phy":
        "phy.weaken phy.mute phy.shift",
    "plcmeter.faults.power":
        "power.lose",
    "plcmeter.faults.push":
        "push_time_tag push_in_general_blocks push_encrypted_segments",
    "plcmeter.faults.security":
        "security.jump security.repeat security.tag old_counter_closes makers_hls",
    "plcmeter.faults.service_class":
        "unconfirmed_in_i_frames answers_unconfirmed",
    "plcmeter.faults.sockets":
        "wrapper.drop wrapper.duplicate wrapper.delay wrapper.ignore wrapper.lose_byte "
        "wrapper.close",
    "plcmeter.faults.tones": "",
    "plcmeter.faults.uart":
        "echo",
    "plcmeter.faults.view":
        "range_refuses_deviation range_needs_deviation range_excludes_start sort_object_last "
        "reversed_deviation",
    "plcmeter.faults.wording":
        "bare_refusal long_aare_length aare_trailing_zero long_block_length blocks_of_126",
}
