// The unit square in about 370,000 triangles.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1};
Physical Surface("rock") = {1};
Mesh.CharacteristicLengthMin = 1 / 400;
Mesh.CharacteristicLengthMax = 1 / 400;
Mesh.Binary = 1;
