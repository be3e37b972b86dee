% Made the .mat files of this folder, under GNU Octave 7.3.
matrix = [1+2i, 3, -4.5; 5, 6e-3, -7i];
cube = reshape(1:12, 2, 3, 2) * (1 - 1i);
indices = int32([3, 1, 2]);
range = 1:3:8;
mask = [true, false; false, false];
narrow = single(matrix);
settings = struct("matrix", 9, "list", {{1, [2, 3]}});
note = "text";
names = {"matrix", "cube", "indices", "range", "mask", "narrow", "settings", "note"};

save_header_format_string("# Created by Octave 7.3.0");
save("text.mat", names{:});
save("-v6", "v6.mat", names{:});
save("-v7", "v7.mat", names{:});
save("-v4", "v4.mat", "matrix");
save("-binary", "binary.mat", "matrix");
save("-zip", "zip.mat", "matrix");
