"""The model of the sex ratio at birth, after Chao, Gerland, Cook and Alkema."""
