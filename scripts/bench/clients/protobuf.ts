/** The corner of the protobuf wire format that etcd's Put, Range and Watch need. */

function varint(value: number): number[] {
  return value < 0x80 ? [value] : [(value & 0x7f) | 0x80, ...varint(value >>> 7)];
}

export function bytesField(field: number, content: Buffer | string): Buffer {
  const length = Buffer.byteLength(content);
  const head = [(field << 3) | 2, ...varint(length)];
  const encoded = Buffer.allocUnsafe(head.length + length);
  encoded.set(head);
  if (typeof content === "string") encoded.write(content, head.length);
  else encoded.set(content, head.length);
  return encoded;
}

export function trueField(field: number): Buffer {
  return Buffer.from([field << 3, 1]);
}

/** The first length-delimited field at `path` of nested field numbers. The others may be varints or bytes. */
export function findBytes(message: Buffer, path: readonly number[]): Buffer | undefined {
  let offset = 0;
  let end = message.length;
  let depth = 0;
  const readVarint = (): number => {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      const byte = message.readUInt8(offset++);
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
  };
  while (offset < end) {
    const tag = readVarint();
    const length = readVarint();
    if ((tag & 7) !== 2) continue;
    if (tag >> 3 !== path[depth]) offset += length;
    else if (++depth === path.length) return message.subarray(offset, offset + length);
    else end = offset + length;
  }
  return undefined;
}
