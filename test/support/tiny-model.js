// A language model with made-up weights, as a GGUF file that llama.cpp can load and run.
const WIDTH = 64;
const TYPES = { uint32: 4, int32: 5, float: 6, string: 8, array: 9 };

const bytesOf = (Kind) => (value) => Buffer.from(Kind.of(value).buffer);
const uint64 = (value) => bytesOf(BigUint64Array)(BigInt(value));
const WRITERS = {
  uint32: bytesOf(Uint32Array),
  int32: bytesOf(Int32Array),
  float: bytesOf(Float32Array),
  string: (text) => Buffer.concat([uint64(text.length), Buffer.from(text)]),
};
const { uint32, string } = WRITERS;

function entry([key, type, value]) {
  const parts = Array.isArray(value)
    ? [uint32(TYPES.array), uint32(TYPES[type]), uint64(value.length), ...value.map(WRITERS[type])]
    : [uint32(TYPES[type]), WRITERS[type](value)];
  return Buffer.concat([string(key), ...parts]);
}

export function tinyModel() {
  const bytes = Array.from({ length: 256 }, (_, byte) => `<0x${byte.toString(16).toUpperCase().padStart(2, '0')}>`);
  const tokens = ['<unk>', '<s>', '</s>', ...bytes];
  const entries = [
    ['general.architecture', 'string', 'llama'],
    ['llama.context_length', 'uint32', 256],
    ['llama.embedding_length', 'uint32', WIDTH],
    ['llama.feed_forward_length', 'uint32', WIDTH],
    ['llama.block_count', 'uint32', 1],
    ['llama.attention.head_count', 'uint32', 2],
    ['llama.attention.layer_norm_rms_epsilon', 'float', 1e-5],
    ['tokenizer.ggml.model', 'string', 'llama'],
    ['tokenizer.ggml.tokens', 'string', tokens],
    ['tokenizer.ggml.scores', 'float', tokens.map(() => 0)],
    // Unknown, control and byte.
    ['tokenizer.ggml.token_type', 'int32', [2, 3, 3, ...bytes.map(() => 6)]],
  ];
  const shapes = [
    ['token_embd', WIDTH, tokens.length],
    ...['output_norm', 'blk.0.attn_norm', 'blk.0.ffn_norm'].map((name) => [name, WIDTH]),
    ...'attn_q attn_k attn_v attn_output ffn_gate ffn_up ffn_down'
      .split(' ')
      .map((name) => [`blk.0.${name}`, WIDTH, WIDTH]),
  ];
  let weights = 0;
  const tensors = shapes.flatMap(([name, ...sizes]) => {
    const offset = weights * 4;
    weights += sizes.reduce((a, b) => a * b);
    return [string(`${name}.weight`), uint32(sizes.length), ...sizes.map(uint64), uint32(0), uint64(offset)];
  });
  const counts = [uint32(3), uint64(shapes.length), uint64(entries.length)];
  const head = Buffer.concat([Buffer.from('GGUF'), ...counts, ...entries.map(entry), ...tensors]);
  const data = Float32Array.from({ length: weights }, (_, index) => Math.sin(index * index) / 10);
  return Buffer.concat([head, Buffer.alloc(-head.length & 31), Buffer.from(data.buffer)]);
}
