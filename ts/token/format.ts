// The constants of docs/format.md.

export const PREFIX = "um_";
export const VERSION = 0x01;

export const NONCE = 0x01;
export const TIME = 0x02;
export const URI = 0x03;
export const PREVIOUS = 0x04;
export const CLAIMS = 0x05;
export const SEALED = 0x06;
export const TO = 0x07;
export const ASK = 0x08;
export const RETURN = 0x09;

export const KEY_ID_LENGTH = 4;
export const NONCE_LENGTH = 16;
export const TIME_LENGTH = 6;
export const MAC_LENGTH = 32;
export const IV_LENGTH = 12;
export const GCM_TAG_LENGTH = 16;

export const MAX_BYTES = 65_536;
/** The prefix, and MAX_BYTES in base64url. */
export const MAX_TEXT_LENGTH = 87_385;
export const MAX_BLOCKS = 64;
export const MAX_NESTING = 4;
export const MAX_JSON_DEPTH = 32;
export const MAX_URI_LENGTH = 512;
