// A line on what each fault and quirk does. One that is missing here is shown by its name alone.

// These hold in every layer, as in hdlc.drop.
const ACTIONS = {
  drop: "The request is acted on, but the reply is lost.",
  ignore: "The request is lost, and not acted on.",
  duplicate: "The reply is sent twice.",
  delay: "The reply waits.",
  corrupt: "A bit of the FCS is wrong.",
  lose_byte: "The reply lacks a byte.",
  close: "The connection closes in the middle of a reply.",
};

export const EFFECTS = {
  "dlms.abort": "A block transfer ends part-way.",
  "dlms.error": "A read, a write or a method fails.",
  "dlms.refuse": "A good AARQ is rejected.",
  "phy.mute": "A tone is silent.",
  "phy.shift": "The burst misses the slot boundary.",
  "phy.weaken": "A tone is weaker.",
  "power.lose": "The power fails before a reply.",
  "security.jump": "The meter's frame counter skips ahead.",
  "security.repeat": "The last frame counter is used again.",
  "security.tag": "A bit of the authentication tag is wrong.",
  aare_trailing_zero: "A stray 00 follows the AARE.",
  answers_unconfirmed: "An unconfirmed request is answered.",
  bare_refusal: "A refusing AARE has no user information.",
  blocks_of_126: "Blocks are cut at 126 bytes.",
  echo: "A serial or HDLC port sends back all that it receives.",
  long_aare_length: "An AARE's length takes three bytes.",
  long_block_length: "A block's length of 126 or 127 takes two bytes.",
  makers_hls: "HLS mechanism 2 uses a function that no client knows.",
  old_counter_closes: "A frame counter that is too low ends the connection.",
  push_encrypted_segments: "A push is encrypted, not authenticated, and in segments.",
  push_in_general_blocks: "On HDLC, a push goes in general blocks.",
  push_time_tag: "A push has 09 before its time.",
  range_excludes_start: "A range leaves out a row that lies on its start.",
  range_needs_deviation: "A range without deviations is refused.",
  range_refuses_deviation: "A range with a deviation is refused.",
  reversed_deviation: "Deviations and the time zone have the other sign.",
  service_not_allowed: "An AARQ gets an ExceptionResponse.",
  sort_object_last: "A profile's sort object is its last column.",
  transfer_aborts: "A block transfer ends part-way.",
  ua_without_windows: "The UA gives no window sizes.",
  unconfirmed_in_i_frames: "An unconfirmed request in an I frame is not answered.",
};

export function effect(name) {
  return EFFECTS[name] ?? ACTIONS[name.split(".")[1]] ?? "";
}

/** What a key means, where its name does not say. */
export const KEYS = {
  chance: "chance, up to 1",
  nth: "nth occasion only",
  object: "object's OBIS code",
  seed: "seed of chance",
  at: "at byte",
  after: "after bytes",
};
