# tiny-model.py FILE: writes a language model with random weights, which llama.cpp can load and run.
import sys

import gguf
import numpy

WIDTH = 64
tokens = ['<unk>', '<s>', '</s>'] + [f'<0x{byte:02X}>' for byte in range(256)]
writer = gguf.GGUFWriter(sys.argv[1], 'llama')
writer.add_context_length(256)
writer.add_embedding_length(WIDTH)
writer.add_feed_forward_length(WIDTH)
writer.add_block_count(1)
writer.add_head_count(2)
writer.add_layer_norm_rms_eps(1e-5)
writer.add_tokenizer_model('llama')
writer.add_token_list(tokens)
writer.add_token_scores([0.0] * len(tokens))
writer.add_token_types([gguf.TokenType.UNKNOWN] + [gguf.TokenType.CONTROL] * 2 + [gguf.TokenType.BYTE] * 256)

shapes = {'token_embd': (len(tokens), WIDTH), 'output_norm': (WIDTH,), 'blk.0.attn_norm': (WIDTH,), 'blk.0.ffn_norm': (WIDTH,)}
for name in 'attn_q attn_k attn_v attn_output ffn_gate ffn_up ffn_down'.split():
    shapes[f'blk.0.{name}'] = (WIDTH, WIDTH)
random = numpy.random.default_rng(1)
for name, shape in shapes.items():
    writer.add_tensor(f'{name}.weight', random.normal(0, 0.1, shape).astype(numpy.float32))
writer.write_header_to_file()
writer.write_kv_data_to_file()
writer.write_tensors_to_file()
writer.close()
